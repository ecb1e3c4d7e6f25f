"""The tests: each pairs a statistic with a null distribution."""
