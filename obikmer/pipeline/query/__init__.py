"""Querying an index with sequence files."""
