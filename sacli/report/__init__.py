"""Results as tables, words, plots and files."""
