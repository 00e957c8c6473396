"""The result of a rescue, and what can be made from it."""

from hessfix.results.combined import combine
from hessfix.results.results import RescueResults
from hessfix.results.tables.correlation import corr_table

__all__ = ["RescueResults", "combine", "corr_table"]
