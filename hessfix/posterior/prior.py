"""A prior as plain data, which can be printed, stored and passed back to `rescue`."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any

import numpy as np

from hessfix.support.prose import listing, paragraph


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
    width: float = 1.0  # stretches the distributions and the function, for the sensitivity check

    @property
    def is_flat(self) -> bool:
        """Whether it assumes nothing."""
        return not (self.terms or self.distributions or self.function or self.jeffreys)

    def widened(self) -> "Prior":
        """The prior twice as wide. A function and Jeffreys' prior, which have no scale, are raised to the power 1/4."""
        return replace(self, terms=[replace(term, scale=2 * term.scale) for term in self.terms], width=2 * self.width)

    def __str__(self) -> str:
        return "\n".join(paragraph(text, 88, rest="  ") for text in sentences(self))

    def __repr__(self) -> str:
        return str(self)


def sentences(prior: Prior) -> list[str]:
    """The prior in words."""
    if prior.is_flat:
        return ["Flat on every parameter, within its range."]
    texts = []
    if prior.jeffreys:
        texts.append("Jeffreys' prior, the square root of the determinant of the Fisher information.")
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
    return texts if prior.jeffreys or prior.function else [*texts, "Flat on anything else."]
