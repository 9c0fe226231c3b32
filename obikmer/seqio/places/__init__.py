"""The kinds of place that can hold an input, behind one interface."""
