"""Least squares, the GLM families with a scale, and beta regression."""
