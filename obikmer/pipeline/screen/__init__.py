"""Keeping or depleting the reads that match an index."""
