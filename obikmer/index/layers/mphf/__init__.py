"""The `mphf` layout: unitigs, a minimal perfect hash function, and evidence for each k-mer."""
