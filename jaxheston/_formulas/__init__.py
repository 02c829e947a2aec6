"""Prices that need no mesh, and a root finder."""
