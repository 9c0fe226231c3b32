"""What turns the text of a sequence file into pages, from its start or from mid-file."""
