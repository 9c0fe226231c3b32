"""Statistics and their results: distances, spectra, profiles, associations and plots. It needs no index."""
