"""The result of a rescue, and what can be made from it."""

from hessfix.results.results import RescueResults

__all__ = ["RescueResults"]
