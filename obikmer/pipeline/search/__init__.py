"""The one driver of the commands that search an index with sequences: it batches, plans and shards."""
