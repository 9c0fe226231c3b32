"""The steps of each command: what its tasks do, and in which order."""
