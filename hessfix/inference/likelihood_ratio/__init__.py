"""Likelihood-ratio tests and profile intervals, from the supremum of the likelihood. They use no prior."""
