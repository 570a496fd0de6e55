"""Marginal likelihood for a chain of latent states, by the Laplace approximation."""
