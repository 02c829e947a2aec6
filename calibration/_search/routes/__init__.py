"""The ways from a start to a minimum, and the prices that each uses."""
