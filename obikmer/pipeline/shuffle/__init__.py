"""How super-k-mers get from the inputs to their partition, and are counted there."""
