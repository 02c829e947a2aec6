"""Solvers of the linear systems in an implicit stage."""
