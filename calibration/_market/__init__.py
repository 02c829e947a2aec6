"""What the quotes show without a model."""
