"""What a release is, and how it is checked, summed and stored. No true count comes here."""
