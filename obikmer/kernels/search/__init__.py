"""From the k-mers of a query to its totals."""
