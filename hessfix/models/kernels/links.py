"""The former place of `hessfix.likelihood.links`."""

from hessfix.likelihood.links import BINARY_LINKS, GumbelMin

__all__ = ["BINARY_LINKS", "GumbelMin"]
