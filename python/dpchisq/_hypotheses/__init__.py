"""One module for each null hypothesis: its fit, its residuals, its limit law and its null."""
