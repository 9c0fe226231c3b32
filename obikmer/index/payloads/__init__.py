"""The encodings of the values of k-mers."""
