"""Likelihoods that compare rows within a group or a risk set."""
