"""The loop around an optax optimiser, and the default one."""
