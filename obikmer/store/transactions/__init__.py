"""Changing an index: a transaction, the work that it keeps, and the garbage that it leaves."""
