"""What only whole columns can settle, besides the times."""
