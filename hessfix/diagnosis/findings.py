"""What a diagnosis tells the user."""

from dataclasses import dataclass

from hessfix.support.prose import listing, paragraph

KINDS = (
    "collinearity",
    "near_collinearity",
    "separation",
    "boundary",
    "flat",
    "saddle",
    "not_at_maximum",
    "robust_covariance",
)
_MOST_SHOWN_PER_KIND = 8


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
    kinds : list of str
        Which of ``collinearity``, ``near_collinearity``, ``separation``, ``boundary``, ``flat``, ``saddle``,
        ``not_at_maximum`` and ``robust_covariance`` were found.
    remarks : tuple of str
        What is worth knowing of the fit though it is no failure, such as a dispersion that the family does not fit.
    ok : bool
        Whether nothing was found.
    """

    findings: list[Finding]
    unidentified: list[str]
    remarks: tuple[str, ...] = ()

    @property
    def kinds(self) -> list[str]:
        """The kinds of finding, each once."""
        return [kind for kind in KINDS if any(finding.kind == kind for finding in self.findings)]

    @property
    def ok(self) -> bool:
        """Whether nothing was found."""
        return not self.findings

    def __str__(self) -> str:
        return "\n".join(paragraph(text, 88, rest="  ") for text in paragraphs(self))

    def __repr__(self) -> str:
        return str(self)


def paragraphs(diagnosis: Diagnosis) -> list[str]:
    """The diagnosis as unwrapped paragraphs."""
    if diagnosis.ok:
        return ["No problem found: the likelihood has a well-defined maximum.", *diagnosis.remarks]
    texts: list[str] = []
    for kind in diagnosis.kinds:
        found = [finding for finding in diagnosis.findings if finding.kind == kind]
        texts += map(str, found[:_MOST_SHOWN_PER_KIND])
        if len(found) > _MOST_SHOWN_PER_KIND:
            texts.append(f"{kind}: {len(found) - _MOST_SHOWN_PER_KIND} more like these are in `findings`.")
    if diagnosis.unidentified:
        texts.append(f"Not determined by the data: {listing(diagnosis.unidentified)}.")
    return [*texts, *diagnosis.remarks]
