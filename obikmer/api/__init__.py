"""The public functions and `Index`: they validate, then call the pipeline, which they import only then."""
