"""What the verbs share: a change to an index, the workers that read one, and their scratch and output."""
