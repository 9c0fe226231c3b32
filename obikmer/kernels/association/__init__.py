"""The loops of `associate`: a test of each sparse row, and the k-mers of contigs."""
