"""The errors and warnings that hessfix raises."""

from typing import Any


class HessfixError(Exception):
    """Base class of every error that hessfix raises.

    Attributes
    ----------
    diagnosis : Diagnosis or None
        What is wrong with the fit, where that could be found in spite of the error.
    """

    diagnosis: Any = None


class InputError(HessfixError, ValueError):
    """The data or an option cannot be used as given."""


class UnsupportedModelError(HessfixError, ValueError):
    """The model has no likelihood that hessfix can sample, or was fitted in a way the posterior would ignore."""


class ImproperPosteriorError(HessfixError, ValueError):
    """The posterior does not integrate under the chosen prior, so it has no mean.

    Attributes
    ----------
    diagnosis : Diagnosis
        Which parameters the data leave undetermined, and why.
    """

    def __init__(self, message: str, diagnosis: Any = None) -> None:
        super().__init__(message)
        self.diagnosis = diagnosis


class HessfixWarning(UserWarning):
    """Base class of every warning that hessfix gives."""


class UnreliableWarning(HessfixWarning):
    """A result failed its checks and should not be reported as it stands."""
