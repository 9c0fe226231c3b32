"""`estimate build`: what a build would take, from the planner that the build itself uses."""
