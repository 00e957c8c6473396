"""Generalized Cholesky factors, pseudo-variances and standardized correlations."""

from hessfix.linalg.cholesky import generalized_cholesky
from hessfix.linalg.standardized import standardized_corr
from hessfix.linalg.variance import pseudo_variance, pseudo_variance_matrix

__all__ = ["generalized_cholesky", "pseudo_variance", "pseudo_variance_matrix", "standardized_corr"]
