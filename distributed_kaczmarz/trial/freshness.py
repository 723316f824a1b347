"""Whether a stored row still stands, going by the files that its trial was seen to read.

A trial's id follows the files that its job and code name. That is too few if a path is put together
as the code runs, and too many if the code names files that other trials read, or a log. What was seen
mends both: a row is outdated when a file that it read has changed, and a cell keeps its earlier ids
when the named files that have changed are ones that only other trials read, or that trials write.
"""

import json
import os
import socket
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING, Any

from ..status import Status
from ..usercode import Code
from ..usercode.inputs import MISSING, WRITTEN, Inputs, state_of
from .identity import Cell, Trial

if TYPE_CHECKING:
    import pyarrow as pa

Named = Mapping[str, Inputs]  # for each `Part.code`, the files that it stands for


def named_files(cell: Cell, named: Named) -> dict[str, Any]:
    """What a results folder keeps of a `code_digest`."""
    files = {name: state for part in cell.parts if part.code for name, state in named[part.code].items()}
    return {"parts": [part.code for part in cell.parts], "files": files}


class Freshness:
    def __init__(self, code: Code | None) -> None:
        self._code, self._host = code, socket.gethostname()
        self._modules = code.outside_modules() if code else set()
        self._state, self._change = cache(state_of), cache(self._first_change)

    def changes(self, rows: "pa.Table") -> list[str | None]:
        """For each row, the name of an input that is no longer as it was."""
        if self._code is None or rows["inputs"].null_count == len(rows):
            return [None] * len(rows)
        pairs = zip(column(rows, "inputs"), column(rows, "host"), strict=True)
        return [inputs and self._change(inputs, host in (self._host, None)) for inputs, host in pairs]

    def keep_ids(
        self, trials: list[Trial], rows: "pa.Table", named: Named, earlier: Callable[[str], Any]
    ) -> list[Trial]:
        """`trials`, under the ids of stored rows that still stand. `earlier` gives a stored `named_files`."""
        if self._code is None or rows["inputs"].null_count == len(rows):
            return trials
        standing, unseen, forerunners = set(), set(), dict[int, dict[str, None]]()
        columns = (
            column(rows, name) for name in ("fingerprint", "instance_seed", "code_digest", "status", "inputs")
        )
        for fingerprint, seed, code, status, inputs, change in zip(*columns, self.changes(rows), strict=True):
            if code and not change and status != Status.ERROR:
                standing.add(key := fingerprint.partition(":")[0])
                unseen.update([key] * (inputs is None))  # as in format 1
            forerunners.setdefault(seed, {})[code] = None
        seen = {pair for text in set(column(rows, "inputs")) - {None} for pair in json.loads(text).items()}
        written = {name for name, state in seen if state == WRITTEN}
        visible = {name for name, _ in seen if not name.endswith(".py")}
        earlier = cache(earlier)

        @cache
        def kept(cell: Cell) -> Cell:
            if cell.code_digest is None or cell.key in standing:
                return cell
            now = named_files(cell, named)["files"]
            for code in reversed(forerunners.get(Trial(cell, 0).instance_seed, {})):
                if (
                    code
                    and (then := earlier(code))
                    and (old := _with_code(cell, then["parts"])).key in standing
                ):
                    edited = {name for name, _ in now.items() ^ then["files"].items()}
                    # That a file has come or gone may matter without its being read.
                    if (
                        old.key not in unseen
                        and edited <= visible
                        and now.keys() ^ then["files"].keys() <= written
                    ):
                        return old
            return cell

        return [t if (cell := kept(t.cell)) == t.cell else Trial(cell, t.repeat) for t in trials]

    def _first_change(self, inputs: str, ran_here: bool) -> str | None:
        assert self._code is not None
        for name, then in json.loads(inputs).items():
            if then == WRITTEN:
                continue
            if not name.startswith(("/", "$")):
                now = self._code.digest_of(name)
            elif not ran_here and (name[0] == "$" or self._state(name) == MISSING):
                continue  # only that machine could tell
            else:
                now = MISSING if ran_here and self._is_displaced(name) else self._state(name)
            if now != then:
                return str(name)
        return None

    def _is_displaced(self, file: str) -> bool:
        """Whether the path now leads to another module of its name."""
        tail = os.sep + os.sep.join(file.split(os.sep)[-2 if file.endswith("__init__.py") else -1 :])
        return file not in self._modules and any(module.endswith(tail) for module in self._modules)


def column(rows: "pa.Table", name: str) -> list[Any]:
    """As `to_pylist`, but equal values are one object: most texts occur in many rows."""
    coded = rows[name].combine_chunks().dictionary_encode(null_encoding="encode")
    distinct = coded.dictionary.to_pylist()
    return [distinct[index] for index in coded.indices.to_pylist()]


def _with_code(cell: Cell, codes: list[str]) -> Cell:
    problem, constraints, method = (replace(p, code=c) for p, c in zip(cell.parts, codes, strict=True))
    return replace(cell, problem=problem, constraints=constraints, method=method, key="")
