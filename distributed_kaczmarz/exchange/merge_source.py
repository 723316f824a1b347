"""A folder that is being merged."""

import json
from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from ..errors import InputError
from ..job.stored import StoredJob, cell_of, open_folder
from ..store.arrange import RowId, row_ids
from ..store.parts import CURRENT, Section
from ..store.reader import current_rows, refuse_without_cells, whole_plan
from ..store.schema import as_records
from ..trial import Record, Trial
from ..trial.rerun import RERUN_COLUMNS
from ..trial.verdict import key_of
from ..usercode import digest
from ..usercode.inputs import LISTED, Inputs, has_digest

_COLUMNS = (*RERUN_COLUMNS, "tuned", "formulas")
NAMING = ("trial_id", "fingerprint", "repeat", "instance_seed", "code_digest", "code_archive")


class Source:
    """It holds its current rows without their histories, and refuses a folder that is not whole."""

    def __init__(self, location: str) -> None:
        self.folder = open_folder(location)
        self.job = StoredJob(self.folder)
        plan = whole_plan(self.folder)
        refuse_without_cells(self.folder)
        self.rows: dict[Section, pa.Table] = {
            section: current_rows(self.folder, section, _COLUMNS, plan if section == "trials" else None)
            for section in CURRENT
        }
        # In an earlier format, the pilots of earlier versions would bring those versions' code along.
        pilots = self.rows["pilots"]
        is_asked_for = [not row["code_digest"] or self.job.asks_for(row) for row in as_records(pilots)]
        self.rows["pilots"] = pilots.filter(pa.array(is_asked_for, pa.bool_()))
        if faults := self.job.solution_faults(self.rows["trials"]):
            raise InputError("\n".join(faults))

        self._plan = self.rows["trials"] if plan is None else plan
        self._renamed: dict[str, Trial] = {}  # by the ids that they are stored with
        self.cells: list[dict[str, Any]] = [dict(cell) for cell in self.job.cells]
        self.data: dict[str, Inputs] = {}  # for each key, the files near the job that its trials read
        read = as_records(self.rows["trials"].select(["fingerprint", "inputs"]))
        for key, inputs in dict.fromkeys((key_of(row["fingerprint"]), row["inputs"]) for row in read):
            if inputs:
                self.data.setdefault(key, {}).update(_near(json.loads(inputs)))

    def records(self, section: Section, columns: tuple[str, ...] = _COLUMNS) -> Iterator[Record]:
        """Yield the current rows, one at a time, under the names that the merge gives them."""
        return map(self.renamed, as_records(self.rows[section].select(list(dict.fromkeys(NAMING + columns)))))

    def record(self, position: int) -> Record:
        return self.renamed(self.rows["trials"].slice(position, 1).to_pylist()[0])

    def renamed(self, row: Record) -> Record:
        """Give a row the id that it has in the merge, and the list of code that its job last ran with."""
        row["code_archive"] = self.job.archive_of(row)
        if trial := self._renamed.get(row["trial_id"]):
            row |= {"trial_id": trial.trial_id, "fingerprint": trial.fingerprint}
        return row

    def row_ids(self, section: Section, positions: list[int]) -> set[RowId]:
        return set(
            row_ids(self.rows[section].select(["trial_id", "finished_at"]).take(pa.array(positions, "int64")))
        )

    def planned(self) -> Iterator[tuple[str, str]]:
        """Yield the id and the experiment of each trial of its job."""
        for row in as_records(self._plan.select(["trial_id", "experiment"])):
            trial = self._renamed.get(row["trial_id"])
            yield trial.trial_id if trial else row["trial_id"], row["experiment"]

    def tell_apart_from(self, other: "Source") -> None:
        """Give a cell a key of its own if its trials read other data than those of the same key there."""
        keys = {
            key: digest(key, sorted(self.data[key].items()))
            for key in self.data.keys() & other.data.keys()
            if disagree(self.data[key], other.data[key])
        }
        for stored, cell in zip(self.job.cells, self.cells, strict=True):
            if cell["key"] in keys:
                cell["key"] = keys[cell["key"]]
                before = cell_of(stored)
                after = cell_of(cell)
                self._renamed |= {Trial(before, i).trial_id: Trial(after, i) for i in range(cell["repeats"])}
        self.data = {keys.get(key, key): data for key, data in self.data.items()}


def disagree(first: Inputs, second: Inputs) -> bool:
    return any(first[name] != second[name] for name in first.keys() & second.keys())


def _near(inputs: Inputs) -> Inputs:
    """What lies elsewhere may rightly differ between machines."""
    return {
        name: state
        for name, state in inputs.items()
        if name == LISTED or (has_digest(name, state) and not name.startswith("/"))
    }


Chosen = dict[Source, list[int]]  # the positions of the rows that a merge takes from each
