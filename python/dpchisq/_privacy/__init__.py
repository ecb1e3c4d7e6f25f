"""What a privacy reviewer must read: drawing the noise, and accounting for it."""
