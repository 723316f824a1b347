"""Kills drivers while they convert a folder of an earlier format, and while they move rows."""

import itertools
from collections import Counter
from pathlib import Path

from release.studies import outcomes

import distributed_kaczmarz as dk
from distributed_kaczmarz.store import Folder
from distributed_kaczmarz.store.parts import ALL_SECTIONS
from distributed_kaczmarz.store.reader import read_rows

from .driver import CONVERSION, MOVING, drive, drive_into_a_kill

RELEASED = Path(__file__).parents[1] / "release"
EARLIER = ["format1", "format2", "format3", "format3_built_in"]
SMALL = {"problem": {"name": "exponential", "m": 10}, "repeats": 30}
JOBS = [
    SMALL | {"methods": ["nurk", "nskm"], "stop": {"rse": 1e-2}},
    SMALL | {"methods": ["nurk", {"name": "nskm", "beta": {"best_of": [2, 5]}}], "stop": {"rse": 1e-3}},
    SMALL | {"methods": ["nurk", {"name": "sgd", "step": 0.1}], "stop": {"rse": [1e-2, 1e-3]}, "repeats": 20},
]


def saved(out, sections=ALL_SECTIONS):
    """Count the copies of each row, by what a conversion leaves as it is."""
    columns = ["experiment", "seed", "x_digest", "finished_at"]
    tables = [read_rows(Folder(out), section, columns) for section in sections]
    return Counter(tuple(row.values()) for table in tables for row in table.to_pylist())


class Rearranging:
    def __init__(self, root, log, fork, draw):
        self.root, self.log, self.fork, self.draw = root, log, fork, draw
        self.numbers = itertools.count()
        self.seconds = {CONVERSION: 5.0, MOVING: 5.0}  # that each took when it last got to its end
        self.moving = f"{root}/moving"
        for job in JOBS:
            self.finish(job, self.moving)
        self.moving_rows = saved(self.moving)

    def kill(self, kind):
        """Return False if the work was over before the kill."""
        return self.kill_a_conversion() if kind == CONVERSION else self.kill_a_move()

    def kill_a_conversion(self):
        released, out = RELEASED / self.draw.choice(EARLIER), f"{self.root}/earlier{next(self.numbers)}"
        files = Folder(out).files
        files.create()
        for path in filter(Path.is_file, released.rglob("*")):
            files.write(path.relative_to(released).as_posix(), path.read_bytes())
        was_killed = self.interrupt(CONVERSION, JOBS[0], out)
        assert saved(released).keys() <= saved(out).keys(), "A saved trial is lost."
        if was_killed:
            assert outcomes(dk.load_results(out)) == outcomes(dk.load_results(released))
        self.finish(JOBS[0], out)
        assert saved(out, ["superseded"]) == saved(released), "A trial is lost or doubled."
        return was_killed

    def kill_a_move(self):
        """The next run may meet what this kill has left, as only every other is followed by a whole one."""
        job = self.draw.choice(JOBS)
        was_killed = self.interrupt(MOVING, job, self.moving)
        assert saved(self.moving).keys() == self.moving_rows.keys(), "A trial is lost, or was solved again."
        assert max(saved(self.moving, ["trials"]).values(), default=1) == 1, "A trial is doubled."
        if self.draw.random() < 0.5:
            self.finish(self.draw.choice(JOBS), self.moving)
            assert saved(self.moving) == self.moving_rows, "A trial is lost or doubled."
        return was_killed

    def interrupt(self, kind, job, out):
        took = self.fork.RawValue("d", self.seconds[kind])
        delay = self.draw.uniform(0, self.seconds[kind])
        driver = self.fork.Process(target=drive_into_a_kill, args=(job, out, self.log, kind, delay, took))
        driver.start()
        driver.join()
        assert driver.exitcode in (0, -9), self.log.read_text()[-3000:]
        self.seconds[kind] = took.value
        return driver.exitcode == -9

    def finish(self, job, out):
        driver = self.fork.Process(target=drive, args=(job, out, None, self.log))
        driver.start()
        driver.join()
        assert driver.exitcode == 0, self.log.read_text()[-3000:]
        in_the_files = read_rows(Folder(out), "trials", ["trial_id"])["trial_id"].to_pylist()
        assert sorted(in_the_files) == sorted(Folder(out).plan()["trial_id"].to_pylist())
