"""The kinds of place that can hold an index."""
