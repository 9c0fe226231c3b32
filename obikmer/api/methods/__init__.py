"""The methods of `Index`, a class for each theme."""
