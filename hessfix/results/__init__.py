"""The result of a rescue, and what can be made from it."""

from hessfix.results.combined import combine
from hessfix.results.results import RescueResults

__all__ = ["RescueResults", "combine"]
