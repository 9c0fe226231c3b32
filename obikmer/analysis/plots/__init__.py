"""Pictures. Matplotlib is an extra, imported only to draw, and needs no display."""
