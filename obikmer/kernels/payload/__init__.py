"""The values of k-mers, to and from their stored encodings."""
