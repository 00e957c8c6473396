"""A table as LaTeX that needs no package."""

import re
import unicodedata

from hessfix.errors import InputError
from hessfix.support.tables.content import (
    Content,
    facts_line,
    footnotes,
    grid,
    is_number,
    one_line,
    paper_header,
    paper_panels,
)

_CHARACTERS_ACROSS = 80
_NARROWEST_NOTES = r"0.7\linewidth"  # under a narrow table, notes of its own width would run down the page
# pdfLaTeX stops at these unless they are set as mathematics.
_GREEK = {
    letter: unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
    for letter in "αβγδεζηθικλμνξπρστυφχψω"
} | {"Δ": "Delta", "Σ": "Sigma", "Ω": "Omega", "≤": "leq", "≥": "geq", "≠": "neq", "≈": "approx"}
_ESCAPES = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {character: f"{{{character}}}" for character in "[*`"}  # else read as options of \\, or as ligatures
    | {letter: f"$\\{name}$" for letter, name in _GREEK.items()}
    | {
        "\u2212": "$-$",
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        '"': r"\texttt{\symbol{34}}",
        "'": r"\textquotesingle{}",
    }
)


def escape(text: str) -> str:
    return re.sub("-(?=-)", "-{}", one_line(text).translate(_ESCAPES))


def _cell(cell: str) -> str:
    if not is_number(cell):
        return escape(cell)
    text = re.sub(r"e\+?(-?)0*(\d+)", r"\\times 10^{\1\2}", cell).replace("inf", r"\infty").replace("<", "{<}")
    return f"${text}$"


def _tabular(table: Content, titles: list[str]) -> list[str]:
    header = [
        rf"\multicolumn{{{span}}}{{c}}{{{escape(text)}}}" if span > 1 else escape(text)
        for text, span in paper_header(table, titles)
    ]
    rows = [" & ".join([escape(label), *map(_cell, cells)]) + r" \\" for label, cells in grid(table, titles)]
    rule = r"\noalign{\smallskip}\hline\noalign{\smallskip}"
    lines = [rule, " & ".join(["", *header]) + r" \\", rule, *rows, r"\noalign{\smallskip}\hline"]
    return [rf"\begin{{tabular}}{{l{'r' * len(titles)}}}", *lines, r"\end{tabular}"]


def as_latex(table: Content, caption: str | None = None, label: str | None = None) -> str:
    if label is not None and (caption is None or not re.fullmatch(r"[\w:./+-]+", str(label), re.ASCII)):
        raise InputError(f"`label` needs a `caption`, and must be a plain key such as 'tab:main'; not {label!r}.")
    if caption is None:
        lines = [r"\begin{center}", rf"\textbf{{{escape(table.title)}}}\par\medskip"]
    else:
        key = "" if label is None else rf"\label{{{label}}}"
        lines = [r"\begin{table}[htbp]", r"\centering", rf"\caption{{{escape(str(caption))}}}{key}\smallskip"]
    if table.alert:
        lines.append(rf"\textbf{{{escape(table.alert)}}}\par\medskip")
    above = [*table.lead, *[facts_line(table)] * bool(table.facts)]
    lines += [rf"{{\raggedright {escape(text)}\par}}\medskip" for text in above]
    for titles in paper_panels(table, _CHARACTERS_ACROSS):
        # The notes take the width of the table, which is measured in a box.
        lines += [r"\setbox0=\hbox{%", *_tabular(table, titles), r"\unskip}\edef\noteswidth{\the\wd0}"]
        lines.append(r"\centerline{\box0}\smallskip")
    if notes := footnotes(table):
        lines.append(rf"\ifdim\noteswidth<{_NARROWEST_NOTES}\def\noteswidth{{{_NARROWEST_NOTES}}}\fi")
        lines.append(r"\ifdim\noteswidth>\linewidth\def\noteswidth{\linewidth}\fi")
        lines.append(r"\begin{minipage}{\noteswidth}\footnotesize\raggedright")
        lines += [rf"\textit{{{escape(head)}.}} " * bool(head) + escape(text) + r"\par" for head, text in notes]
        lines.append(r"\end{minipage}")
    return "\n".join([*lines, r"\end{center}" if caption is None else r"\end{table}"])
