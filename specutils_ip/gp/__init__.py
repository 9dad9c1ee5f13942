"""Gaussian process regression on arrays: exact, reduced-rank, excess variance and MCMC."""
