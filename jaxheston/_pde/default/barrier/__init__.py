"""What a barrier adds to the default discretisation: the breaks, a mesh for them, and the hit."""
