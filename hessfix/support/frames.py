"""Tables from polars, as pandas holds them."""

from typing import Any

import pandas as pd


def to_pandas(data: Any) -> Any:
    """A polars DataFrame or Series as pandas', without the pyarrow that polars would need. Anything else as it is."""
    if type(data).__module__.partition(".")[0] != "polars":
        return data
    if type(data).__name__ == "Series":
        return pd.Series(data.to_numpy(), name=data.name or None)
    if type(data).__name__ in ("DataFrame", "LazyFrame"):
        return pd.DataFrame({column.name: column.to_numpy() for column in data.lazy().collect()})
    return data
