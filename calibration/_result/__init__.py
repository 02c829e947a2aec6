"""A fit: how far to trust it, and its saved form."""
