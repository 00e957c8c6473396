"""Tables from polars, as pandas holds them."""

from typing import Any

import pandas as pd


def to_pandas(data: Any) -> Any:
    """Convert a polars DataFrame or Series to pandas without pyarrow, and return anything else as it is."""
    if type(data).__module__.partition(".")[0] != "polars":
        return data
    if type(data).__name__ == "Series":
        return pd.Series(data.to_numpy(), name=data.name or None)
    if type(data).__name__ in ("DataFrame", "LazyFrame"):
        return pd.DataFrame({column.name: column.to_numpy() for column in data.lazy().collect()})
    return data
