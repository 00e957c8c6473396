"""Priors, and the posterior's modes."""
