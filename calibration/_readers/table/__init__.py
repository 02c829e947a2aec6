"""From rows of cells to a table of contracts, with a column for each meaning."""
