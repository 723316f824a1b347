"""Convert stored rows from Arrow to pandas, in little more memory than the result takes.

The values are those that `pandas.read_parquet` gives for the files, except that a map becomes a dict. pandas
is imported only when it is needed, to keep start-up quick.
"""

from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .schema import with_strict_json

if TYPE_CHECKING:
    import pandas as pd

# A column of repeated texts is expanded to a copy for each row only if that takes at most this much.
_MAX_EXPANDED_BYTES = 4 * 2**20


def move_to_frame(columns: dict[str, pa.ChunkedArray]) -> "pd.DataFrame":
    """Convert columns of `TRIALS` to a frame, and empty `columns`, so that each is freed once it is done."""
    import pandas as pd

    converted = {}
    for name in list(columns):
        converted[name] = to_series(name, columns.pop(name))
    return pd.DataFrame(converted, copy=False)


def to_series(name: str, column: pa.ChunkedArray) -> "pd.Series":
    """Convert the column of this name."""
    import pandas as pd

    column = with_strict_json(pa.table({name: column}))[name]
    if not pa.types.is_dictionary(column.type):
        return column.to_pandas(maps_as_pydicts="strict")

    encoded = column.combine_chunks()
    bytes_of_each_row = pc.binary_length(encoded.dictionary).take(encoded.indices)
    expanded_bytes = pc.sum(bytes_of_each_row, min_count=0).as_py()
    if expanded_bytes <= _MAX_EXPANDED_BYTES:
        return encoded.dictionary_decode().to_pandas()

    # This too has pandas's dtype "str", but its rows point to a single Python string for each distinct text.
    texts = np.array([*encoded.dictionary.to_pylist(), np.nan], dtype=object)
    codes = encoded.indices.fill_null(-1).to_numpy()  # -1 picks the NaN at the end
    return pd.Series(texts[codes], dtype=pd.StringDtype("python", np.nan), copy=False)
