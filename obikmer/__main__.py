"""`python -m obikmer`, the same as the `obikmer` command."""

from obikmer.cli import main

main()
