"""Sums over pairs of samples, and trees."""
