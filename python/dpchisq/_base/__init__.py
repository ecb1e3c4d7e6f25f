"""Input rules, labels and warnings, which every layer uses."""
