"""Hold the convergence histories of a folder's rows in memory, compressed.

The histories (the error and the counts along each solve) make up most of a row, and a figure needs those of
only one cell at a time. So they are kept in compressed blocks, which are unpacked on demand. The repeats of a
cell have much the same iterations and counts. They are packed side by side, and shrink to about a third.

A row's *slot* says where it is packed: its block's index times `_ROWS_PER_BLOCK`, plus its offset there.
"""

import numpy as np
import pyarrow as pa

from .job_columns import distinct_requests
from .schema import HISTORY_COLUMNS

_ROWS_PER_BLOCK = 256
_WRITE_OPTIONS = pa.ipc.IpcWriteOptions(compression="zstd", use_threads=False)


class PackedHistories:
    """Compressed histories. Call `add` for each file, then `select` once, and then `take` at will."""

    def __init__(self) -> None:
        self._blocks: list[bytes] = []
        self._slots_by_file = [np.zeros(0, np.int64)]  # of all the added rows, until `select`
        self._slots = np.zeros(0, np.int64)  # of the selected rows

    def add(self, rows: pa.Table) -> None:
        """Pack the histories of one file's rows, with those of each cell together."""
        _, request_of_row = distinct_requests(rows)
        packing_order = np.argsort(request_of_row, kind="stable")
        rank_of_row = np.argsort(packing_order)  # the inverse permutation
        first_slot = len(self._blocks) * _ROWS_PER_BLOCK
        self._slots_by_file.append(first_slot + rank_of_row)

        histories = rows.select(HISTORY_COLUMNS)
        for start in range(0, len(rows), _ROWS_PER_BLOCK):
            block = histories.take(packing_order[start : start + _ROWS_PER_BLOCK])
            self._blocks.append(_compress(block))

    def select(self, positions: np.ndarray) -> None:
        """Keep the rows at these positions among all that were added, and renumber them in this order."""
        self._slots = np.concatenate(self._slots_by_file)[positions]
        self._slots_by_file.clear()

    def take(self, column: str, positions: np.ndarray) -> np.ndarray:
        """Unpack one column for some of the selected rows. Each entry is a row's history, or None."""
        histories = np.empty(len(positions), dtype=object)
        blocks, offsets = np.divmod(self._slots[positions], _ROWS_PER_BLOCK)
        options = pa.ipc.IpcReadOptions(included_fields=[HISTORY_COLUMNS.index(column)], use_threads=False)
        for block in np.unique(blocks):
            unpacked = pa.ipc.open_stream(self._blocks[block], options=options).read_all()[column]
            is_in_block = blocks == block
            histories[is_in_block] = unpacked.take(offsets[is_in_block]).to_numpy()
        return histories


def _compress(table: pa.Table) -> bytes:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema, options=_WRITE_OPTIONS) as stream:
        stream.write_table(table)
    return sink.getvalue().to_pybytes()
