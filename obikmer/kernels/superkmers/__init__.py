"""From letters to super-k-mers, and their packed form."""
