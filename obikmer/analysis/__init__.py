"""What is made of distances and spectra: tables, trees, plots and estimates. It needs no index."""
