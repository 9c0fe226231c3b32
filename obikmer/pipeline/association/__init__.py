"""The steps of `associate`: test every k-mer, set aside the significant ones, and assemble them."""
