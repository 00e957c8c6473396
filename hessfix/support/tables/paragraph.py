"""Prose for a paper."""

import html
import re
from collections.abc import Mapping

from hessfix.support.prose import paragraph

_WIDTH = 100


class Paragraph(str):
    """A string that shows as wrapped text at a prompt and in a notebook. Its value has no added line breaks."""

    __slots__ = ()

    def __repr__(self) -> str:
        return "\n".join(paragraph(line, _WIDTH) for line in self.splitlines())

    def _repr_html_(self) -> str:
        lines = "".join(f"<p>{html.escape(line)}</p>" for line in self.splitlines() if line)
        return f'<div class="hessfix tex2jax_ignore mathjax_ignore">{lines}</div>'


def with_references(text: str, references: Mapping[str, str]) -> Paragraph:
    """Return the text, and then each of the works that it cites, as in "(Firth, 1993)", on a line of its own."""
    cited = [entry for citation, entry in references.items() if re.search(re.escape(citation) + "[;)]", text)]
    return Paragraph("\n".join([text, "", "References", *cited]) if cited else text)


def without_code(text: str) -> str:
    """Return the text less every sentence, or clause after a semicolon, that has code in backticks."""
    sentences = []
    for sentence in re.split(r"(?<=\.) (?=[A-Z`(])(?=[^`]*(?:`[^`]*`[^`]*)*$)", text):
        first, *others = sentence.split("; ")
        kept = "; ".join([first, *(clause for clause in others if "`" not in clause)])
        if "`" not in first:
            sentences.append(kept if kept == sentence else kept.removesuffix(".") + ".")
    return " ".join(sentences)
