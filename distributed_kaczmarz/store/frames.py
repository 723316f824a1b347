"""Turns Arrow's columns into pandas's, without holding the rows twice."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .schema import with_strict_json

if TYPE_CHECKING:
    import pandas as pd

_MAX_EXPANDED_BYTES = 4 << 20


def frame(columns: dict[str, pa.ChunkedArray]) -> "pd.DataFrame":
    """Convert columns of `TRIALS`, and empty `columns` on the way."""
    import pandas as pd

    return pd.DataFrame({name: series(name, columns.pop(name)) for name in list(columns)}, copy=False)


def series(name: str, column: pa.ChunkedArray) -> "pd.Series[Any]":
    """Convert a column as `pandas.read_parquet` would, but with dicts for maps."""
    import pandas as pd

    column = with_strict_json(pa.table({name: column}))[name]
    if not pa.types.is_dictionary(column.type):
        return column.to_pandas(maps_as_pydicts="strict")
    shared = column.combine_chunks()
    expanded_bytes = pc.sum(pc.binary_length(shared.dictionary).take(shared.indices), min_count=0).as_py()
    if expanded_bytes <= _MAX_EXPANDED_BYTES:
        return shared.dictionary_decode().to_pandas()
    # This too is pandas's "str", but its rows point to one copy of each text.
    texts = np.array([*shared.dictionary.to_pylist(), np.nan], dtype=object)
    codes = shared.indices.fill_null(-1).to_numpy()
    return pd.Series(texts[codes], dtype=pd.StringDtype("python", np.nan), copy=False)
