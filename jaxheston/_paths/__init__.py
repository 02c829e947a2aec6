"""Monte Carlo paths. They share the inputs with the solver, and nothing else."""
