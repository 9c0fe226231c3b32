"""The values of the `dense` layout: runs of equal rows along each super-k-mer."""
