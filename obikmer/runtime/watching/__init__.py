"""Showing what a command does: its journal, as progress and as a report."""
