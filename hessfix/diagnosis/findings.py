"""What a diagnosis tells the user."""

import html
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from hessfix.diagnosis.wording import after_rescue, by_terms
from hessfix.support.prose import paragraph

KINDS = (
    "weights",
    "perfect_fit",
    "collinearity",
    "near_collinearity",
    "separation",
    "near_separation",
    "boundary",
    "flat",
    "saddle",
    "not_at_maximum",
    "robust_covariance",
    "failed_fit",
)
_MOST_SHOWN_PER_KIND = 5


@dataclass(frozen=True)
class Finding:
    """One cause of a failed fit.

    Attributes
    ----------
    kind : str
        One of the kinds listed under `Diagnosis`.
    parameters : list of str
        The parameters involved.
    message : str
        What was found.
    advice : str
        What can be done about it.
    """

    kind: str
    parameters: list[str]
    message: str
    advice: str

    def __str__(self) -> str:
        return f"{self.kind}: {self.message} {self.advice}"


@dataclass(frozen=True, repr=False)
class Diagnosis:
    """Why a fit's Hessian failed, or that it did not. Print it to read the findings.

    Attributes
    ----------
    findings : list of Finding
        Each has a ``kind``, ``parameters``, a ``message`` and ``advice``.
    unidentified : list of str
        The parameters that the data alone cannot determine.
    remarks : tuple of str
        What is worth knowing of the fit though it is no failure, such as a dispersion that the family does not fit.
    redundant : list of str
        Columns whose removal ends the collinearity. Dummies are chosen before other variables.
    separated_rows : list
        The index labels of the rows that are predicted perfectly, in any equation; positions, if there is no index.
    design_only : bool
        Whether only the design and the fit's own output were checked, as for a fit that `rescue` refuses.
    kinds : list of str
        Which of ``weights``, ``perfect_fit``, ``collinearity``, ``near_collinearity``, ``separation``,
        ``near_separation``, ``boundary``, ``flat``, ``saddle``, ``not_at_maximum``, ``robust_covariance`` and
        ``failed_fit`` were found.
    ok : bool
        Whether nothing was found.
    """

    findings: list[Finding]
    unidentified: list[str]
    remarks: tuple[str, ...] = ()
    redundant: Sequence[str] = ()
    separated_rows: Sequence[Any] = ()
    design_only: bool = False

    @property
    def kinds(self) -> list[str]:
        """The kinds of finding, each once."""
        return [kind for kind in KINDS if any(finding.kind == kind for finding in self.findings)]

    @property
    def ok(self) -> bool:
        """Whether nothing was found."""
        return not self.findings

    def __str__(self) -> str:
        return "\n".join(paragraph(text, 88, rest="  ") for text in paragraphs(self, rescued=False))

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        rows, cell = [], '<td style="text-align: left; vertical-align: top"'
        for text in paragraphs(self, rescued=False):
            kind, _, rest = text.partition(": ")
            if kind in KINDS:
                rows.append(f"<tr>{cell}><b>{kind.replace('_', ' ')}</b></td>{cell}>{_as_html(rest)}</td></tr>")
            else:
                rows.append(f'<tr>{cell} colspan="2">{_as_html(text)}</td></tr>')
        # These classes keep a notebook from reading the text between two dollar signs as mathematics.
        return f'<table class="tex2jax_ignore mathjax_ignore">{"".join(rows)}</table>'


def _as_html(text: str) -> str:
    return re.sub("`([^`]*)`", r"<code>\1</code>", html.escape(text))


def paragraphs(diagnosis: Diagnosis, rescued: bool = True) -> list[str]:
    """Return the diagnosis as unwrapped paragraphs. One that was `rescued` is not advised to be."""
    if diagnosis.ok:
        verdict = " in the design." if diagnosis.design_only else ": the likelihood has a well-defined maximum."
        return [f"No problem found{verdict}", *diagnosis.remarks]
    texts: list[str] = []
    for kind in diagnosis.kinds:
        found = [finding for finding in diagnosis.findings if finding.kind == kind]
        # The last is kept, since its advice covers them all.
        shown = found[:-1][: _MOST_SHOWN_PER_KIND - 1] + found[-1:]
        texts += [after_rescue(str(finding)) if rescued else str(finding) for finding in shown]
        if len(found) > _MOST_SHOWN_PER_KIND:
            texts.append(f"{kind}: {len(found) - _MOST_SHOWN_PER_KIND} more like these are in `findings`.")
    if loose := diagnosis.unidentified:
        named = by_terms(loose, otherwise=f"the {len(loose):,} parameters in `unidentified`")
        texts.append(f"Not determined by the data: {named}.")
    return [*texts, *diagnosis.remarks]
