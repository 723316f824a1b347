"""A folder that is being merged."""

from typing import get_args

from ..job.stored import StoredJob
from ..store import Folder
from ..store.folder import Section
from ..store.reader import current_rows
from ..trial import Record
from ..trial.rerun import RERUN_COLUMNS

_COLUMNS = (*RERUN_COLUMNS, "tuned", "formulas", "code_digest")


class Source:
    def __init__(self, location: str) -> None:
        self.folder = Folder(location)
        self.job, self.plan = StoredJob(self.folder), self.folder.plan()
        self.rows: dict[Section, list[Record]] = {
            section: current_rows(self.folder, section, _COLUMNS, plan).to_pylist()
            for section, plan in zip(get_args(Section), (self.plan, None), strict=True)
        }

    def planned(self) -> list[Record]:
        return self.rows["trials"] if self.plan is None else self.plan.to_pylist()


Chosen = dict[str, tuple[Source, Record]]  # by trial_id
