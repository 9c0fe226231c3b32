"""`profile`: the indexes that it needs, and the graph that compares them."""
