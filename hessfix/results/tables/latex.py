"""A table as LaTeX that needs no package."""

import re

from hessfix.results.tables.content import FEW_COLUMNS, LONG_LABEL, Content, grid, marked_labels, one_line, panels

_CHARACTERS_ACROSS = 80
_ESCAPES = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {character: f"{{{character}}}" for character in "[*`"}  # else read as options of \\, or as ligatures
    | {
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


def _number(cell: str) -> str:
    text = re.sub(r"e\+?(-?)0*(\d+)", r"\\times 10^{\1\2}", cell).replace("inf", r"\infty")
    return f"${text}$" if text else ""


def _tabular(alignment: str, *parts: list[list[str]]) -> list[str]:
    lines = [rf"\begin{{tabular}}{{{alignment}}}", r"\hline"]
    for rows in parts:
        lines += [*(" & ".join(row) + r" \\" for row in rows), r"\hline"]
    return [*lines, r"\end{tabular}\par\medskip"]


def as_latex(table: Content) -> str:
    lines = [r"\begin{center}", rf"\textbf{{{escape(table.title)}}}\par\medskip"]
    if table.alert:
        lines.append(rf"\textbf{{{escape(table.alert)}}}\par\medskip")
    lines += [rf"{{\raggedright {escape(text)}\par}}\medskip" for text in table.lead]
    if table.facts:
        facts, split = [[escape(name) + ":", escape(text)] for name, text in table.facts], (len(table.facts) + 1) // 2
        lines += _tabular(
            "lrlr", [left + right for left, right in zip(facts[:split], [*facts[split:], []], strict=False)]
        )
    longest = max(map(len, marked_labels(table)), default=0)
    for titles in (
        panels(table, _CHARACTERS_ACROSS - min(longest, LONG_LABEL))
        if len(table.cells) > FEW_COLUMNS
        else [list(table.cells)]
    ):
        rows = [[escape(label), *map(_number, cells)] for label, cells in grid(table, titles)]
        lines += _tabular("l" + "r" * len(titles), [["", *map(escape, titles)]], rows)
    lines.append(r"\end{center}")
    texts = list(map(escape, [*table.folded, *table.notes]))
    texts += [rf"\textit{{{heading}.}} " + escape(" ".join(parts)) for heading, parts in table.sections.items()]
    if texts:
        lines += [r"{\footnotesize\setlength{\parindent}{0pt}\raggedright", *(text + r"\par" for text in texts), "}"]
    return "\n".join(lines)
