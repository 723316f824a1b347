"""A folder that is being merged."""

import json
from typing import Any, get_args

from ..job.stored import StoredJob, cell_of, open_folder
from ..store.folder import Section
from ..store.reader import current_rows
from ..trial import Record, Trial
from ..trial.rerun import RERUN_COLUMNS
from ..trial.verdict import key_of
from ..usercode import digest
from ..usercode.inputs import LISTED, Inputs, has_digest

_COLUMNS = (*RERUN_COLUMNS, "tuned", "formulas")


class Source:
    def __init__(self, location: str) -> None:
        self.folder = open_folder(location)
        self.job = StoredJob(self.folder)
        plan = self.folder.plan()
        self.rows: dict[Section, list[Record]] = {}
        for section, wanted in zip(get_args(Section), (plan, None), strict=True):
            rows = current_rows(self.folder, section, _COLUMNS, wanted).to_pylist()
            self.rows[section] = [row | {"stored_id": row["trial_id"]} for row in rows]
        # The pilots of earlier versions would bring those versions' code along.
        self.rows["pilots"] = [
            row for row in self.rows["pilots"] if not row["code_digest"] or self.job.asks_for(row)
        ]
        for row in (*self.rows["trials"], *self.rows["pilots"]):
            row["code_archive"] = self.job.archive_of(row)
        self.planned = self.rows["trials"] if plan is None else plan.to_pylist()
        self.cells: list[dict[str, Any]] = [dict(cell) for cell in self.job.cells]
        self.data: dict[str, Inputs] = {}  # for each key, the files near the job that its trials read
        for row in self.rows["trials"]:
            if row["inputs"]:
                self.data.setdefault(key_of(row["fingerprint"]), {}).update(_near(json.loads(row["inputs"])))

    def tell_apart_from(self, other: "Source") -> None:
        """Give a cell a key of its own if its trials read other data than those of the same key there."""
        keys = {
            key: digest(key, sorted(self.data[key].items()))
            for key in self.data.keys() & other.data.keys()
            if disagree(self.data[key], other.data[key])
        }
        renamed: dict[str, Trial] = {}
        for stored in self.cells:
            if stored["key"] in keys:
                before = cell_of(stored)
                stored["key"] = keys[before.key]
                after = cell_of(stored)
                renamed |= {Trial(before, i).trial_id: Trial(after, i) for i in range(stored["repeats"])}
        for row in (*self.rows["trials"], *self.planned) if renamed else ():
            if trial := renamed.get(row["trial_id"]):
                row |= {"trial_id": trial.trial_id, "fingerprint": trial.fingerprint}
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


Chosen = dict[str, tuple[Source, Record]]  # by trial_id
