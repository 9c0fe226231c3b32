"""Blocks, the objects of the shuffle: how they are stored, written and read."""
