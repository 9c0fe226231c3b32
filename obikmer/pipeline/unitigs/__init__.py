"""`unitigs --maximal`: the de Bruijn graph of a whole index, compacted a part at a time."""
