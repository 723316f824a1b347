"""Whether a stored row still stands, going by the files that its trial was seen to read.

A trial's id follows the files that its job and code name. That is too few if a path is put together
as the code runs, and too many if the code names files that other trials read, or a log. What was seen
mends both: a row is outdated when a file that it read has changed, and a cell keeps its earlier ids
when the named files that have changed are ones that only other trials read, or that trials write.
"""

import json
import socket
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING, Any

from ..status import Status
from ..usercode import Code
from ..usercode.inputs import MISSING, WRITTEN, Inputs, state_of
from .identity import DEFAULT_MAX_ITER, Cell, Trial, canonical_json

if TYPE_CHECKING:
    import pyarrow as pa

Named = Mapping[str, Inputs]  # for each `Part.code`, the files that it stands for
EDITED = "your code or data files"


def under_earlier_limit(trials: list[Trial], rows: "pa.Table") -> list[Trial]:
    """Release 0.2 put the default `max_iter` beside `seconds`. Its rows stand if they did not reach that."""
    cells = {trial.cell for trial in trials} if len(rows) else set()
    earlier = {
        cell: replace(cell, stop=canonical_json(stop | {"max_iter": DEFAULT_MAX_ITER}), key="")
        for cell in cells
        if (stop := json.loads(cell.stop))["max_iter"] is None
    }
    if not (earlier := {cell: old for cell, old in earlier.items() if old not in cells}):
        return trials
    ends = zip(column(rows, "fingerprint"), column(rows, "status"), strict=True)
    uncut = {fingerprint for fingerprint, status in ends if status not in (Status.MAX_ITER, Status.ERROR)}
    olds = (Trial(earlier.get(trial.cell, trial.cell), trial.repeat) for trial in trials)
    return [old if old.fingerprint in uncut else trial for old, trial in zip(olds, trials, strict=True)]


def named_files(cell: Cell, named: Named) -> dict[str, Any]:
    """What a results folder keeps of a `code_digest`."""
    files = {name: state for part in cell.parts if part.code for name, state in named[part.code].items()}
    return {"parts": [part.code for part in cell.parts], "files": files}


class Freshness:
    def __init__(self, code: Code | None) -> None:
        self._code, self._host = code, socket.gethostname()
        self._written: set[str] = set()
        self._state, self._change = cache(state_of), cache(self._first_change)

    def changes(self, rows: "pa.Table") -> list[str | None]:
        """For each row, which input is no longer as it was, in words that complete "5 trials ..."."""
        if self._code is None or rows["inputs"].null_count == len(rows):
            return [None] * len(rows)
        pairs = list(zip(column(rows, "inputs"), column(rows, "host"), strict=True))
        for text in {inputs for inputs, _ in pairs if inputs and WRITTEN in inputs}:
            self._written.update(name for name, state in json.loads(text).items() if state == WRITTEN)
        return [inputs and self._change(inputs, host in (self._host, None)) for inputs, host in pairs]

    def keep_ids(
        self, trials: list[Trial], rows: "pa.Table", named: Named, earlier: Callable[[str], Any]
    ) -> list[Trial]:
        """`trials`, under the ids of stored rows that still stand. `earlier` gives a stored `named_files`."""
        if self._code is None or rows["inputs"].null_count == len(rows):
            return trials
        earlier, inputs = cache(earlier), column(rows, "inputs")
        standing, unseen, forerunners = set(), set(), dict[int, dict[str, None]]()
        columns = (column(rows, name) for name in ("fingerprint", "instance_seed", "code_digest", "status"))
        for fingerprint, seed, code, status, seen, change in zip(
            *columns, inputs, self.changes(rows), strict=True
        ):
            if code and not change and status != Status.ERROR:
                standing.add(key := fingerprint.partition(":")[0])
                unseen.update([key] * (seen is None))  # as in format 1
                forerunners.setdefault(seed, {})[code] = None
        uses = {pair for pair in zip(column(rows, "code_digest"), inputs, strict=True) if all(pair)}

        @cache
        def used_by(program: frozenset[tuple[str, str]]) -> set[tuple[str, bool]]:
            """The files that trials of just this code were seen to use, and whether to write them."""
            texts = {text for code, text in uses if (then := earlier(code)) and _program(then) == program}
            return {(name, state == WRITTEN) for text in texts for name, state in json.loads(text).items()}

        def harmless(then: dict[str, Any], now: dict[str, Any]) -> bool:
            """That a file has come or gone may matter to a trial that never opens it."""
            used, before, after = used_by(_program(then)), then["files"], now["files"]
            return _program(then) == _program(now) and all(
                (name, True) in used or ((name, False) in used and name in before and name in after)
                for name, _ in before.items() ^ after.items()
            )

        @cache
        def kept(cell: Cell) -> Cell:
            if cell.code_digest and cell.key not in standing:
                for then in filter(
                    None, map(earlier, reversed(forerunners.get(Trial(cell, 0).instance_seed, {})))
                ):
                    old = _with_code(cell, then["parts"])
                    if (
                        old.key in standing
                        and old.key not in unseen
                        and harmless(then, named_files(cell, named))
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
                now = self._state(name)
            if now != then and not self._differs_by_logs(name, then, now or MISSING):
                return f"new because {EDITED} changed: {name}"
        return None

    def _differs_by_logs(self, folder: str, then: str, now: str) -> bool:
        names = set(then.split("/")) ^ set(now.split("/"))
        return then[0] == now[0] == "/" and {folder + name for name in names} <= self._written


def column(rows: "pa.Table", name: str) -> list[Any]:
    """As `to_pylist`, but equal values are one object: most texts occur in many rows."""
    coded = rows[name].combine_chunks().dictionary_encode(null_encoding="encode")
    distinct = coded.dictionary.to_pylist()
    return [distinct[index] for index in coded.indices.to_pylist()]


def _program(named: dict[str, Any]) -> frozenset[tuple[str, str]]:
    return frozenset(item for item in named["files"].items() if item[0].endswith((".py", ".pickle")))


def _with_code(cell: Cell, codes: list[str]) -> Cell:
    problem, constraints, method = (replace(p, code=c) for p, c in zip(cell.parts, codes, strict=True))
    return replace(cell, problem=problem, constraints=constraints, method=method, key="")
