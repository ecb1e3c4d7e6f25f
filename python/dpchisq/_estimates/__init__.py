"""Effect sizes from a release, with intervals that allow for sampling and noise together."""
