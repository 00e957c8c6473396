"""The table that every summary comes back as."""

from hessfix.results.tables import latex, text, web
from hessfix.results.tables.content import Content


class Table(Content):
    """Print it, show it in a notebook, or export it. Names are escaped so that they stay text in every format."""

    def as_text(self) -> str:
        """Plain text, 80 to 100 columns wide. Columns that do not fit continue below."""
        return text.as_text(self)

    def as_html(self) -> str:
        """An HTML fragment."""
        return web.as_html(self)

    def as_latex(self) -> str:
        """A LaTeX fragment, which needs no package and can stand in a ``table`` environment."""
        return latex.as_latex(self)

    def as_markdown(self) -> str:
        """Markdown, with a pipe table."""
        return web.as_markdown(self)

    def as_csv(self) -> str:
        """The labels and numbers, with a last column ``note`` for marks, folds and an unreliable result."""
        return web.as_csv(self)

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()

    def _repr_latex_(self) -> str:
        return self.as_latex()
