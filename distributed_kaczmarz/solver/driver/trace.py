"""Collect the table of `trace=True`, which has a row for every iteration."""

import math
from typing import TYPE_CHECKING

from ...errors import InputError
from ..engine.records import read_records
from ..engine.run import Run

if TYPE_CHECKING:
    from pandas import DataFrame

_COLUMN_TYPES = {"iteration": "int64", "row": "int64", "residual": "float64", "error": "float64"}


class Tracer:
    """Builds the trace of one run. A method that chooses one row in each iteration sets `has_rows`."""

    def __init__(self, run: Run) -> None:
        self.has_rows = False
        self._run = run
        self._iterations: list[tuple[int, int | None, float, float]] = []
        self._records: list[dict[str, float]] = []

    def add(self, error: float) -> None:
        """Add the iteration that has just ended with this error."""
        run = self._run
        if self.has_rows:
            self._iterations.append((run.iteration, run.chosen_row, run.chosen_residual, error))
        else:
            self._iterations.append((run.iteration, None, math.nan, error))

        records = read_records(run)
        for name in records.keys() & _COLUMN_TYPES:
            raise InputError(f'A rule records "{name}", which is a column of the trace already. Rename it.')
        self._records.append(records)

    def finish(self) -> "DataFrame":
        """Return the table."""
        import pandas as pd  # a slow import, which only a trace needs

        types = _COLUMN_TYPES if self.has_rows else _COLUMN_TYPES | {"row": "Int64"}
        fixed = pd.DataFrame(self._iterations, columns=list(types)).astype(types)
        return fixed.join(pd.DataFrame(self._records))
