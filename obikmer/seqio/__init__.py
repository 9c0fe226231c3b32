"""Sequence input: sources, decompression, pages and sample sheets."""
