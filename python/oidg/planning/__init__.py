"""Finding the best plan: Vortex search, the polish, the certificate and the Pareto front."""
