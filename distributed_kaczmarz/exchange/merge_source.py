"""Read one of the results folders that a merge joins.

The merged folder may name a row differently from its source, in two ways:

- A trial's id follows from its parameters and its code, but not from the data files that it reads. So if two
  sources ran the same cell on different data, the later one's cell gets a new key, and its trials new ids.
- A row's `code_archive` names a *code list*, the user's files that can rerun it. In the merge it names the
  list with which its job last ran. That has the same code for this row, and lacks what the job has dropped.

A *cell* is one method on one problem, and its *key* is a digest of what it computes. A row's `fingerprint` is
that key with its repeat. *Pilots* are the runs that choose a `best_of` value.
"""

import json
from collections.abc import Iterator

import pyarrow as pa

from ..errors import InputError
from ..job.stored_job import StoredCell, StoredJob, cell_of, open_folder
from ..store.arrange import RowId, row_ids
from ..store.parts import Section
from ..store.reader import current_rows, refuse_without_cells, require_plan
from ..store.schema import as_records
from ..trial import Record, Trial
from ..trial.cell import cell_key_of
from ..trial.rerun import RERUN_COLUMNS
from ..usercode import digest
from ..usercode.inputs import LISTED, Inputs, has_digest

_LOADED_COLUMNS = (*RERUN_COLUMNS, "tuned", "formulas")  # not the histories, which are large
# The columns that `Source.rename` needs.
NAMING_COLUMNS = ("trial_id", "fingerprint", "repeat", "instance_seed", "code_digest", "code_archive")


class Source:
    """A results folder that is being merged. One that is damaged or incomplete is refused.

    Attributes
    ----------
    folder : Folder
    job : StoredJob
    rows : dict from section to pyarrow.Table
        The current rows of "trials" and of "pilots", with the ids that they are stored with. Other modules
        refer to a row by its *position* in its table.
    cells : list of StoredCell
        The job's cells, with the keys that they have in the merge.
    data_by_key : dict from str to Inputs
        For the key of each cell, the digests of the data files that its trials read.
    """

    def __init__(self, location: str) -> None:
        self.folder = open_folder(location)
        self.job = StoredJob(self.folder)
        plan = require_plan(self.folder)
        refuse_without_cells(self.folder)
        trials = current_rows(self.folder, "trials", _LOADED_COLUMNS, plan)
        self.rows: dict[Section, pa.Table] = {"trials": trials, "pilots": self._read_pilots()}
        faults = self.job.solution_faults(trials)
        if faults:
            raise InputError("\n".join(faults))

        self.cells: list[StoredCell] = [dict(cell) for cell in self.job.cells]
        self.data_by_key = _collect_data_digests(trials)
        self._plan = trials if plan is None else plan
        self._renamed_trials: dict[str, Trial] = {}  # by the ids that they are stored with

    def records(self, section: Section, columns: tuple[str, ...] = _LOADED_COLUMNS) -> Iterator[Record]:
        """Yield the current rows, as the merge names them, with `columns` and the `NAMING_COLUMNS`."""
        selected = list(dict.fromkeys(NAMING_COLUMNS + columns))
        for row in as_records(self.rows[section].select(selected)):
            yield self.rename(row)

    def trial_record(self, position: int) -> Record:
        """Return one row of "trials", as the merge names it."""
        (row,) = self.rows["trials"].slice(position, 1).to_pylist()
        return self.rename(row)

    def rename(self, row: Record) -> Record:
        """Give a row, in place, its id in the merge and the code list of its job's last run. Return it."""
        row["code_archive"] = self.job.archive_of(row)
        trial = self._renamed_trials.get(row["trial_id"])
        if trial is not None:
            row["trial_id"] = trial.trial_id
            row["fingerprint"] = trial.fingerprint
        return row

    def take(self, section: Section, columns: list[str], positions: list[int]) -> pa.Table:
        """Return some columns of the rows at these positions, without renaming them."""
        return self.rows[section].select(columns).take(pa.array(positions, pa.int64()))

    def row_ids(self, section: Section, positions: list[int]) -> set[RowId]:
        """Return the stored id and the finishing time of the rows at these positions."""
        return set(row_ids(self.take(section, ["trial_id", "finished_at"], positions)))

    def planned_trials(self) -> Iterator[tuple[str, str]]:
        """Yield the id in the merge, and the experiment, of each trial of the job, whether done or not."""
        for row in as_records(self._plan.select(["trial_id", "experiment"])):
            renamed = self._renamed_trials.get(row["trial_id"])
            trial_id = row["trial_id"] if renamed is None else renamed.trial_id
            yield trial_id, row["experiment"]

    def tell_apart_from(self, other: "Source") -> None:
        """Give a new key to each cell whose trials read other data than those of the same key in `other`."""
        new_keys = {}
        for key, data in self.data_by_key.items():
            if key in other.data_by_key and data_disagree(data, other.data_by_key[key]):
                new_keys[key] = digest(key, sorted(data.items()))

        for stored, merged in zip(self.job.cells, self.cells, strict=True):
            if merged["key"] not in new_keys:
                continue
            merged["key"] = new_keys[merged["key"]]
            old_cell = cell_of(stored)
            new_cell = cell_of(merged)
            for repeat in range(merged["repeats"]):
                self._renamed_trials[Trial(old_cell, repeat).trial_id] = Trial(new_cell, repeat)
        self.data_by_key = {new_keys.get(key, key): data for key, data in self.data_by_key.items()}

    def _read_pilots(self) -> pa.Table:
        """Read the pilots, but not those that ran code which the job no longer uses.

        A folder of an earlier format still has such pilots, and they would bring their code into the merge.
        """
        pilots = current_rows(self.folder, "pilots", _LOADED_COLUMNS, None)
        # A pilot without a `code_digest` ran only built-in code.
        is_wanted = [not row["code_digest"] or self.job.asks_for(row) for row in as_records(pilots)]
        return pilots.filter(pa.array(is_wanted, pa.bool_()))


Selection = dict[Source, list[int]]  # the positions of the rows of one section that a merge takes from each


def data_disagree(first: Inputs, second: Inputs) -> bool:
    """Return True if any file that both have read has a different digest in each."""
    return any(first[name] != second[name] for name in first.keys() & second.keys())


def _collect_data_digests(trials: pa.Table) -> dict[str, Inputs]:
    """Return, for the key of each cell, the digests of the files that its trials read or the job lists.

    Files at an absolute path are left out, since they may rightly differ between machines.
    """
    rows = as_records(trials.select(["fingerprint", "inputs"]))
    distinct = dict.fromkeys((cell_key_of(row["fingerprint"]), row["inputs"]) for row in rows)
    data_by_key: dict[str, Inputs] = {}
    for key, inputs in distinct:
        if not inputs:
            continue
        data = data_by_key.setdefault(key, {})
        for name, state in json.loads(inputs).items():
            if name == LISTED or (has_digest(name, state) and not name.startswith("/")):
                data[name] = state
    return data_by_key
