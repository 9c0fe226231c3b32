"""The one interface through which inputs and indexes are read and written, and its local implementation."""
