"""The repair methods, and what each accepts."""

from collections.abc import Callable
from dataclasses import dataclass

from hessfix.repair.methods.bend import bend
from hessfix.repair.methods.bentler_yuan import bentler_yuan
from hessfix.repair.methods.eigenvalue import eigenvalue_method
from hessfix.repair.methods.linear_shrink import linear_shrink
from hessfix.repair.methods.nearest import nearest
from hessfix.repair.methods.nonlinear_shrink import nonlinear_shrink
from hessfix.repair.methods.schaeffer import schaeffer
from hessfix.repair.methods.weighted_bend import weighted_bend
from hessfix.repair.problem import Solution


@dataclass(frozen=True)
class Method:
    """A function from a `Problem` to a `Solution`. If `correlations_only`, it is given a unit diagonal."""

    solve: Callable[..., Solution]
    options: tuple[str, ...]
    correlations_only: bool = False


METHODS = {
    "nearest": Method(nearest, ("weights", "fixed", "max_iter")),
    "eigenvalue": Method(eigenvalue_method, ("absolute",), correlations_only=True),
    "linear_shrink": Method(linear_shrink, ("target",)),
    "nonlinear_shrink": Method(nonlinear_shrink, ("function", "delta"), correlations_only=True),
    "bentler_yuan": Method(bentler_yuan, ("k", "max_iter"), correlations_only=True),
    "pdforce": Method(schaeffer, ("rule",)),
    "bend": Method(bend, ("phenotypic",)),
    "weighted_bend": Method(weighted_bend, ("weights", "fixed", "max_iter")),
}
