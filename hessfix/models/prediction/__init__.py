"""What a regression predicts, for a batch of rows and a batch of parameter vectors."""

from hessfix.models.prediction.equations import Design, Equation, PredictionModel, PredictionRows, Response
from hessfix.models.prediction.rows import read_rows, sample_rows
from hessfix.models.prediction.scenarios import Sample

__all__ = ["Design", "Equation", "PredictionModel", "PredictionRows", "Response", "Sample", "read_rows", "sample_rows"]
