"""Where tasks run, within what limits, and how they are watched."""
