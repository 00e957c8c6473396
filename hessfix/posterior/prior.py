"""A prior as plain data, which can be printed, stored and passed back to `rescue`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from hessfix.errors import InputError
from hessfix.posterior.density import log_density
from hessfix.posterior.parts import Part
from hessfix.support.prose import listing, paragraph
from hessfix.support.quiet import quiet


@dataclass(frozen=True)
class Term:
    """A Student t prior on ``sum(weight * parameter)``; a normal if `df` is infinite."""

    weights: dict[str, float]
    scale: float
    df: float
    subject: str  # what it is a prior on, in words
    center: float = 0.0
    reason: str = ""
    along_ridge: bool = False  # on a direction that the likelihood ignores
    positive: bool = False  # only the upper half applies
    on_square_root: bool = False
    correlated: int = 0  # for a variance: with how many other effects its own has uniform correlations

    @property
    def distribution(self) -> str:
        """As it would be written in a paper."""
        if np.isinf(self.df):
            return f"normal({self.center:.4g}, {self.scale:.4g})"
        if self.positive:
            return f"half-t({self.df:g} df, scale {self.scale:.4g})"
        return f"Student t({self.df:g} df, location {self.center:.4g}, scale {self.scale:.4g})"


@dataclass(frozen=True, repr=False)
class Prior:
    """The prior behind a result. Print it for a description, or pass it as `prior=` to use it again."""

    terms: list[Term] = field(default_factory=list)
    distributions: dict[str, Any] = field(default_factory=dict)  # frozen SciPy distributions
    function: Callable[..., Any] | None = None
    jeffreys: bool = False
    width: float = 1.0  # stretches all but the terms, for the sensitivity check
    # What was made from one sample's design, and is made again for another:
    is_automatic: bool = False
    is_centred: bool = False  # whether it is today's default; a stored one may approximate det(I)
    parts: tuple[Part, ...] = field(default=(), compare=False)
    covered: tuple[str, ...] = ()  # the parameters to which the parts give a posterior variance
    names: tuple[str, ...] = field(default=(), compare=False)  # of all the parameters, as the parts order them

    @property
    def is_flat(self) -> bool:
        """Whether it assumes nothing."""
        return not (self.terms or self.distributions or self.function or self.jeffreys or self.parts)

    def logpdf(self, params: Any) -> Any:
        """Return the log of the prior density, up to a constant, within the model's range and any `bounds`.

        Parameters
        ----------
        params : DataFrame, Series, dict or array_like
            A row for each point, with the columns of ``result.params.index``; or one point.

        Returns
        -------
        Series or float
            One value for each row.
        """
        names = self.names or dict.fromkeys(
            [*self.distributions, *(name for term in self.terms for name in term.weights)]
        )
        if self.jeffreys and not self.parts:
            raise InputError(
                "Jeffreys' prior was stored without its design. Pass it to `rescue`, and use `result.prior`."
            )
        points, is_one = _read_points(params, list(names))
        with quiet():
            points = points if self.function and not self.names else points[list(names)]
            values = log_density(self, list(points.columns), points.to_numpy(dtype=float))
        return float(values[0]) if is_one else pd.Series(values, index=points.index)

    def widened(self, factor: float = 2.0) -> "Prior":
        """Return the prior twice as wide, or by another `factor`.

        The default's tails are exponential, so it is raised to the power 1/2. A function and Jeffreys' prior are
        raised to the power 1/4, as a normal would be.
        """
        return replace(
            self, terms=[replace(term, scale=factor * term.scale) for term in self.terms], width=factor * self.width
        )

    def __str__(self) -> str:
        return "\n".join(paragraph(text, 88, rest="  ") for text in sentences(self))

    def __repr__(self) -> str:
        return str(self)


def _read_points(params: Any, names: list[str]) -> tuple[pd.DataFrame, bool]:
    """Return the points with `names` first, and whether there was only one."""
    is_one = isinstance(params, Mapping) or np.ndim(params) == 1
    if isinstance(params, Mapping | pd.Series):
        points = pd.DataFrame([dict(params)])
    elif hasattr(params, "columns"):
        points = pd.DataFrame(
            {name: np.asarray(params[name]) for name in params.columns}, getattr(params, "index", None)
        )
    elif np.ndim(params) in (1, 2) and np.shape(params)[-1] == len(names):
        points = pd.DataFrame(np.atleast_2d(params), columns=names)
    else:
        raise InputError(f"`params` must be a DataFrame with a row for each point, and the columns {listing(names)}.")
    points = points.rename(columns=str)
    if missing := [name for name in names if name not in points]:
        raise InputError(f"`params` has no column for {listing(missing)}. Name its columns as in `result.params`.")
    return points[list(dict.fromkeys([*names, *points.columns]))], is_one


def sentences(prior: Prior) -> list[str]:
    """Return the prior in words."""
    if prior.is_flat:
        return ["Flat on every parameter, within its range."]
    texts = []
    if prior.jeffreys:
        texts.append("Jeffreys' prior, the square root of the determinant of the Fisher information.")
    if prior.covered and prior.is_centred:
        texts.append(
            "The default, made from this sample: weak logistic densities on each term, centred on no effect, with a "
            "tilt like Firth's penalty where small samples inflate the slopes. It keeps the coefficients finite, and "
            "draws a large effect that rests on few events towards zero."
        )
    elif prior.covered:
        texts.append(
            "The determinant of the Fisher information, approximated from this sample: like Firth's penalty, it keeps "
            "the coefficients finite and removes their small-sample bias."
        )
    if prior.function is not None:
        texts.append(f"The log prior given by the function {getattr(prior.function, '__name__', 'passed')}.")
    for (distribution, reason), group in groupby(prior.terms, lambda term: (term.distribution, term.reason)):
        subjects = list(dict.fromkeys(term.subject for term in group))
        each = "each of " if len(subjects) > 1 else ""
        text = f"{distribution} on {each}{listing(subjects)}{', ' + reason if reason else ''}."
        texts.append(text[0].upper() + text[1:])
    for name, frozen in prior.distributions.items():
        arguments = [*map(str, frozen.args), *(f"{key}={value}" for key, value in frozen.kwds.items())]
        texts.append(f"SciPy's {frozen.dist.name}({', '.join(arguments)}) on {name}.")
    given = {*prior.covered, *(name for term in prior.terms if not term.along_ridge for name in term.weights)}
    is_whole = prior.jeffreys or prior.function or (prior.covered and given.issuperset(prior.names))
    return texts if is_whole else [*texts, "Flat on anything else."]
