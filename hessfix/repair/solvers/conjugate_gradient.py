"""Preconditioned conjugate gradients for the Newton solvers."""

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from hessfix.support.arrays import Array


def solve(product: Callable[[Array], Array], right: Array, diagonal: Array, tolerance: float) -> Array:
    """Solve ``product(x) = right`` roughly, given the operator's diagonal. Stopping early still gives a descent."""
    shape = (len(right), len(right))
    operator = LinearOperator(shape, matvec=product, dtype=np.float64)
    preconditioner = LinearOperator(shape, matvec=lambda x: x / diagonal, dtype=np.float64)
    return cg(operator, right, rtol=tolerance, maxiter=200, M=preconditioner)[0]
