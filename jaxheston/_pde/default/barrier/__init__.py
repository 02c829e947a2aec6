"""The mesh that a barrier needs."""
