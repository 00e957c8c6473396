"""Firth's estimate: the maximum of loglike + log det(I) / 2, with its tests and intervals."""

from hessfix.penalized.fit import firth
from hessfix.penalized.results import FirthResults

__all__ = ["FirthResults", "firth"]
