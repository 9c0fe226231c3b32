"""Which references a sample holds, and how much of each. `docs/reference/profiles.md` has the model."""
