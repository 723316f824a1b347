"""A results folder's own job, so that it can run again without the files that it was first read from.

A run stores its cells, each of which names the copy of the user's code that it needs. Folders of formats 1
and 2 have no such list, and there the cells are read back from the rows.
"""

import json
from collections import Counter
from collections.abc import Iterable
from contextlib import nullcontext, suppress
from dataclasses import asdict, fields, replace
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ..errors import InputError
from ..problems.suites import SUITES
from ..store import Folder
from ..store.reader import current_rows, existing_job
from ..trial.identity import Cell, Part, Trial, canonical_json
from ..trial.revisions import built_in, numerics, numerics_now
from ..usercode import Code, digest
from .document import parse
from .outline import Outline, read_outline

_COLUMNS = (
    "trial_id", "experiment", "parameters", "tuned", "fingerprint", "numerics_digest", "code_digest",
    "code_archive", "finished_at",
)  # fmt: skip
_PARTS = ("problem", "constraints", "method")


def cell_list(trials: Iterable[Trial]) -> list[dict[str, Any]]:
    """What a folder stores of a job's trials."""
    repeats: dict[Cell, int] = {}
    for trial in trials:
        repeats[trial.cell] = max(repeats.get(trial.cell, 0), trial.repeat + 1)
    return [asdict(cell) | {"repeats": count, "revisions": _revisions()} for cell, count in repeats.items()]


class StoredJob:
    """Reading it runs none of the folder's code."""

    def __init__(self, folder: Folder) -> None:
        self.folder, self.info = folder, existing_job(folder)
        self._codes: dict[str, Code] = {}
        self._named: dict[str, Any] = {}
        self.cells = self._from_rows() if (listed := folder.cells()) is None else listed

    def code(self, archive: str) -> Code:
        if archive not in self._codes:
            self._codes[archive] = Code(self.folder.read_code(archive))
        return self._codes[archive]

    def trials(self) -> tuple[list[Trial], list[str]]:
        """Under today's numerics, and what the user should be told. It may import the folder's code."""
        plan, found = self.folder.plan(), dict[str, Trial]()
        for stored in self.cells:
            parts = {name: _known(Part, stored[name]) for name in _PARTS}
            cell = _known(Cell, stored | parts | {"stored_end": ()})
            renewed = self._renewed(cell, stored)
            found |= {Trial(cell, i).trial_id: Trial(renewed, i) for i in range(stored["repeats"])}
        planned = list(found) if plan is None else plan["trial_id"].to_pylist()
        trials = [found[name] for name in planned if name in found]
        if not (missing := len(planned) - len(trials)):
            return trials, []
        if self.folder.cells() is None:
            with suppress(InputError):  # as for a job of objects
                return self._from_text(), []
        return trials, [
            f"Note: {missing:,} trials had not begun, and an older release kept too little to rebuild them. "
            "Run the original job for those."
        ]

    def named(self, trials: list[Trial]) -> dict[str, Any]:
        """For each part's digest, the files that it stands for."""
        found: dict[str, Any] = {}
        for code, cell in {trial.cell.code_digest: trial.cell for trial in trials}.items():
            if code:
                files = (self.folder.read_named(code) or {}).get("files", {})
                found |= {part.code: files for part in cell.parts}
        return found | self._named

    def _renewed(self, cell: Cell, stored: dict[str, Any]) -> Cell:
        """With a new key if this release has corrected something that the cell rests on."""
        if stored["revisions"] == _revisions():
            return cell
        parts = (json.loads(part.text) for part in cell.parts)
        now = numerics_now(parts, self.code(cell.archive) if cell.code_digest else None)
        problem, constraints, method = (replace(p, numerics=n) for p, n in zip(cell.parts, now, strict=True))
        renewed = replace(cell, problem=problem, constraints=constraints, method=method)
        same = renewed.numerics_digest == stored.get("numerics_digest", cell.numerics_digest)
        return renewed if same else replace(renewed, key="")

    def _outline(self) -> Outline:
        if not self.info.text:
            raise InputError(f"{self.folder.location} has lost its job's text. Run the original job.")
        document = parse(self.info.text, f"the job of {self.folder.location}")
        return read_outline(document, objects=SUITES)  # older releases had no suites

    def _from_rows(self) -> list[dict[str, Any]]:
        blocks = {block.name: block for block in self._outline().blocks}
        cells, named = {}, cache(self.folder.read_named)
        for row in current_rows(self.folder, "trials", _COLUMNS, self.folder.plan()).to_pylist():
            given, key = json.loads(row["parameters"]), row["fingerprint"].partition(":")[0]
            label, own = given["method"].pop("label", ""), row["code_digest"]
            if (row["experiment"], key, label) in cells or row["experiment"] not in blocks:
                continue
            block = blocks[row["experiment"]]
            given["method"] |= json.loads(row["tuned"] or "{}")
            # Format 1 kept one digest for all three parts. The key is given, so the ids are right anyway.
            one_digest = bool(own and not named(own))
            codes = named(own)["parts"] if own and not one_digest else [own or ""] * len(_PARTS)
            problem, sets, method = (
                Part(canonical_json(given[name]), code if given[name] else "")
                for name, code in zip(_PARTS, codes, strict=True)
            )
            method = replace(method, label=label, tuned=row["tuned"] or "")
            stop, archive = canonical_json(given["stop"]), row["code_archive"] or ""
            cell = Cell(block.name, block.seed, problem, sets, method, stop, block.memory, archive, key)
            facts = {"repeats": block.repeats, "revisions": "", "numerics_digest": row["numerics_digest"]}
            cells[block.name, key, label] = asdict(cell) | facts | {"one_digest": one_digest}
        return list(cells.values())

    def _from_text(self) -> list[Trial]:
        """For an older folder with cells that never began. It reads its own copy of the user's files."""
        from .builders import Builders
        from .grid import expand
        from .objects import Objects

        archives = Counter(cell["archive"] for cell in self.cells if cell["archive"])
        code = self.code(archives.most_common(1)[0][0]) if archives else None
        with TemporaryDirectory() as empty:
            with code.active() if code else nullcontext():
                home = Path.cwd() if code else Path(empty)
            builders = Builders(outline := self._outline(), home, None, Objects())
        if builders.code:
            self._codes[builders.code.digest], self._named = builders.code, builders.named
        return expand(outline, builders)


def _known(kind: Any, stored: dict[str, Any]) -> Any:
    """A later release may have stored more."""
    return kind(**{field.name: stored[field.name] for field in fields(kind) if field.name in stored})


@cache
def _revisions() -> str:
    """Changes whenever a release corrects any result."""
    raised = [(name, each.revision) for table in built_in().values() for name, each in table.items()]
    return digest(numerics("method", {"name": ""}), *sorted(pair for pair in raised if pair[1] > 1))
