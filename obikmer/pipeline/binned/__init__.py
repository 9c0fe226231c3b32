"""Binned scratch: how tasks hand each other data, sorted by key, through a store."""
