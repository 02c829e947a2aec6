"""Which options of a chain share a solve, and the running and reading of those solves."""
