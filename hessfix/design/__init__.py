"""The columns of a regression, with large factors held as codes, and the linear algebra of their cross-products."""

from hessfix.design.factorization import Factorization
from hessfix.design.matrix import Design

__all__ = ["Design", "Factorization"]
