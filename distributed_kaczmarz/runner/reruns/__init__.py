"""Runs stored rows again, each with the copy of the user's code that it first ran with."""

from collections.abc import Callable, Sequence

from ...store import Folder
from ...trial import Record, Trial
from ...trial.rerun import Rerun, as_rerun
from ...usercode import Code
from .. import interrupts
from ..placement import Placement
from ..progress import Progress
from ..queue import TrialQueue
from ..scheduler import Scheduler


def rerun(
    folder: Folder,
    rows: Sequence[Record],
    placement: Placement,
    accept: Callable[[Record, Record], bool],
    keep_x: bool = False,
) -> None:
    """`rows` have RERUN_COLUMNS. `accept` gets each with its new record, and says whether they agree."""
    memory = {cell["key"]: cell["memory"] for cell in folder.cells() or ()}
    archives = dict.fromkeys(row["code_archive"] for row in rows if row["code_archive"]) or {None: None}
    groups: dict[str | None, dict[str, Record]] = {archive: {} for archive in archives}
    for row in rows:  # an executor serves one archive, and trials that need none can go with any
        groups[row["code_archive"] or next(iter(archives))][row["trial_id"]] = row
    with interrupts.raised() as check_signals, Progress(len(rows)) as progress:
        for archive, group in groups.items():
            code, queue = Code(folder.read_code(archive)) if archive else None, TrialQueue()
            trials: list[Trial] = [
                Rerun.of(row, memory.get(row["fingerprint"].partition(":")[0], 0), keep_x)
                for row in group.values()
            ]
            queue.add(trials)
            placement.check_memory(trials)
            with placement.executor(code, trials) as executor:
                scheduler = Scheduler(queue, executor)
                while scheduler.busy:
                    scheduler.submit()
                    for record in scheduler.poll():
                        row = group[record["trial_id"]]
                        progress.count(False, not accept(row, as_rerun(row, record, code)))
                    progress.show()
                    check_signals()
