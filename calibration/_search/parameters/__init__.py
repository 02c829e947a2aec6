"""What a fit looks for, and the box in which it looks."""
