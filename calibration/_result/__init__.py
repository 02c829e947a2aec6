"""A fit: how far to trust it, and its tables, plots and saved form."""
