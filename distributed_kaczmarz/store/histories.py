"""The histories of a folder's rows, compressed in memory.

They are most of a row, and a figure needs those of one cell at a time. Their iterations and counts are much
alike within a cell, so they shrink to about a third.
"""

import numpy as np
import pyarrow as pa

from .columns import distinct_requests
from .schema import HISTORIES

_BLOCK_ROWS = 256  # which are unpacked together
_PACKING = pa.ipc.IpcWriteOptions(compression="zstd", use_threads=False)


class PackedHistories:
    def __init__(self) -> None:
        self._blocks: list[bytes] = []
        self._places_by_file = [np.zeros(0, np.int64)]
        self._places = np.zeros(0, np.int64)  # of each row: its block times _BLOCK_ROWS, plus its row there

    def add(self, rows: pa.Table) -> None:
        """Pack the rows of one file, with those of each cell together."""
        order = np.argsort(distinct_requests(rows)[1], kind="stable")
        self._places_by_file.append(len(self._blocks) * _BLOCK_ROWS + np.argsort(order))
        for start in range(0, len(rows), _BLOCK_ROWS):
            block = rows.select(HISTORIES).take(order[start : start + _BLOCK_ROWS])
            sink = pa.BufferOutputStream()
            with pa.ipc.new_stream(sink, block.schema, options=_PACKING) as stream:
                stream.write_table(block)
            self._blocks.append(sink.getvalue().to_pybytes())

    def keep(self, positions: np.ndarray) -> None:
        """Say which of all the added rows count, and in what order. `take` then goes by that."""
        self._places = np.concatenate(self._places_by_file)[positions]
        self._places_by_file.clear()

    def take(self, column: str, positions: np.ndarray) -> np.ndarray:
        """Unpack one column of some rows, with an array or None for each."""
        found = np.empty(len(positions), dtype=object)
        blocks, offsets = np.divmod(self._places[positions], _BLOCK_ROWS)
        options = pa.ipc.IpcReadOptions(included_fields=[HISTORIES.index(column)], use_threads=False)
        for block in np.unique(blocks):
            unpacked = pa.ipc.open_stream(self._blocks[block], options=options).read_all()[column]
            wanted = blocks == block
            found[wanted] = unpacked.take(offsets[wanted]).to_numpy()
        return found
