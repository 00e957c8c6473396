"""An ordinary statsmodels result of a mended model."""

from hessfix.refitting.mend import refit

__all__ = ["refit"]
