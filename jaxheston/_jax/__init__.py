"""All that leans on JAX's internals, and so may need care when JAX changes."""
