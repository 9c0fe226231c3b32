"""The loops over the bins of blocks in scratch."""
