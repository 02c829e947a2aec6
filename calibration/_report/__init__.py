"""Summaries, tables and plots. They take plain data, and know nothing of `Fit`."""
