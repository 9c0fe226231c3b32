"""The entropy filter."""
