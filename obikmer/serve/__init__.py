"""The HTTP server and its search page, over the public API."""
