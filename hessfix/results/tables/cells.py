"""Moved to `hessfix.support.tables.cells`."""

from hessfix.support.tables.cells import estimate_cells, interval_titles, label_text, number, p_cell

__all__ = ["estimate_cells", "interval_titles", "label_text", "number", "p_cell"]
