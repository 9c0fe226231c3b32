"""From the text of sequence files to pages of letters."""
