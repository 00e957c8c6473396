"""What a regression predicts, for a batch of rows and a batch of parameter vectors."""

from hessfix.models.prediction.families import regression_of
from hessfix.models.prediction.regression import Design, Equation, Regression, Response, Rows
from hessfix.models.prediction.rows import read_rows, sample_rows, scenario_rows
from hessfix.models.prediction.variables import Variable, shared_terms, variables_of

__all__ = [
    "Design",
    "Equation",
    "Regression",
    "Response",
    "Rows",
    "Variable",
    "read_rows",
    "regression_of",
    "sample_rows",
    "scenario_rows",
    "shared_terms",
    "variables_of",
]
