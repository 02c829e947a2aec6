"""The finite-difference solver. Everything in it is in units of the strike."""
