"""The layouts in which a layer can hold its k-mers."""
