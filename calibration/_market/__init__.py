"""The market of a fit: what the user gave, and what pairs of puts and calls imply."""
