"""The statistics of `associate`: who is compared, the tests, and the false discovery rate."""
