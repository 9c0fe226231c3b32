"""The k-mers of the `mphf` layout: unitigs, a minimal perfect hash function and evidence."""
