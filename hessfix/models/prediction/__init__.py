"""What a regression predicts, for a batch of rows and a batch of parameter vectors."""

from hessfix.models.prediction.equations import Design, Equation, PredictionModel, PredictionRows, Response
from hessfix.models.prediction.rows import read_rows, sample_rows, scenario_rows
from hessfix.models.prediction.variables import Variable, shared_terms, variables_of

__all__ = [
    "Design",
    "Equation",
    "PredictionModel",
    "PredictionRows",
    "Response",
    "Variable",
    "read_rows",
    "sample_rows",
    "scenario_rows",
    "shared_terms",
    "variables_of",
]
