"""The table that every summary comes back as. Pickles name this module."""

from dataclasses import replace
from typing import Any

from hessfix.errors import InputError
from hessfix.support.tables import latex, text, web, word
from hessfix.support.tables.content import Content, is_square
from hessfix.support.tables.labels import Labels, Relabeling
from hessfix.support.tables.paragraph import without_code


class Exports:
    """The formats of the table that `_table` gives. Names are escaped, so that they stay text in every one."""

    def _table(self) -> Content:
        raise NotImplementedError

    def as_text(self) -> str:
        """Return plain text, 80 to 100 columns wide. Columns that do not fit continue below."""
        return text.as_text(self._table())

    def as_html(self) -> str:
        """Return an HTML fragment."""
        return web.as_html(self._table())

    def as_latex(self, *, caption: str | None = None, label: str | None = None) -> str:
        """Return LaTeX that needs no package.

        Parameters
        ----------
        caption : str, optional
            Plain text. With it the result is a whole ``table`` environment; without it, a fragment under a title.
        label : str, optional
            The key by which to refer to that environment.

        Returns
        -------
        str
        """
        return latex.as_latex(self._table(), caption, label)

    def as_markdown(self) -> str:
        """Return Markdown, with a pipe table."""
        return web.as_markdown(self._table())

    def as_csv(self) -> str:
        """Return the labels and numbers, with a column ``note`` for marks, bounds, folds and an unreliable result."""
        return web.as_csv(self._table())

    def to_docx(self, target: Any, *, caption: str | None = None) -> None:
        """Write the table and its notes for Word. Needs the ``docx`` extra.

        Parameters
        ----------
        target : path, binary file or docx.Document
            A file is replaced. A python-docx document gets the table at its end, and is not saved.
        caption : str, optional
            The line above the table; by default its title.
        """
        word.to_docx(self._table(), target, caption)

    def _repr_html_(self) -> str:
        return self.as_html()

    def _repr_latex_(self) -> str:
        return self.as_latex()


class Table(Content, Exports):
    """Print it, show it in a notebook, or export it."""

    def _table(self) -> Content:
        return self

    def __repr__(self) -> str:
        return self.as_text()

    def finished(self, labels: Labels = None, slim: bool = False) -> "Table":
        """Return a copy for a paper.

        Parameters
        ----------
        labels : dict, optional
            The words to print for some names, in the rows, the columns and the notes.
        slim : bool
            Whether to drop from the notes every sentence that has code in it.

        Returns
        -------
        Table
        """
        words = Relabeling(labels)

        def reworded(texts: Any) -> list[str]:
            return [words.prose(kept) for one in texts if (kept := without_code(one) if slim else one)]

        cells = {words.name(title): own for title, own in self.cells.items()} if is_square(self) else self.cells
        if len(cells) < len(self.cells):
            raise InputError("`labels` gives two columns of this table the same label. Make them differ.")
        return replace(
            self,
            labels=list(map(words.name, self.labels)),
            cells=cells,
            facts=[(name, words.name(value) if name == "Dep. Variable" else value) for name, value in self.facts],
            notes=reworded(self.notes),
            sections={heading: kept for heading, texts in self.sections.items() if (kept := reworded(texts))},
            lead=tuple(reworded(self.lead)),
            folded=tuple(map(words.name, self.folded)),
        )
