"""The whole de Bruijn graph: from stored paths to maximal unitigs and their links."""
