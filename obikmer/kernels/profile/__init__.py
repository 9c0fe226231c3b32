"""Grouping the k-mers of references into classes, and counting what samples hold of each."""
