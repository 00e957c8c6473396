"""Why a Hessian failed."""

from hessfix.diagnosis.findings import Diagnosis, Finding

__all__ = ["Diagnosis", "Finding"]
