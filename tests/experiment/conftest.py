import textwrap

import pyarrow as pa
import pytest

from distributed_kaczmarz.experiment import Tuner, load_job, run_trial, survey
from distributed_kaczmarz.store.schema import TRIALS


@pytest.fixture
def write(tmp_path):
    """Writes a file into a folder with a space in its name, and returns its path."""

    def write(name, content):
        path = tmp_path / "my study" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else textwrap.dedent(content).encode())
        return path

    return write


@pytest.fixture
def small():
    """Makes a small job, with some of its keys replaced."""

    def small(**keys):
        problem = {"name": "exponential", "m": 20}
        return {
            "seed": 1,
            "repeats": 2,
            "problem": problem,
            "methods": ["nskm"],
            "stop": {"rse": 1e-3},
        } | keys

    return small


class Study:
    """Runs jobs as the runner does, and keeps the rows in memory."""

    def __init__(self):
        self.trials, self.pilots = [], []

    def tables(self):
        return [pa.Table.from_pylist(rows, TRIALS) for rows in (self.trials, self.pilots)]

    def survey(self, source, only=None):
        return survey(load_job(source), self.tables()[0], only)

    def run(self, source, limit=None, pick=0):
        """The new reported rows. It is interrupted after `limit` trials; `pick=-1` runs the last first."""
        job, before = load_job(source), len(self.trials)
        found = survey(job, self.tables()[0])
        self.trials += list(found.copies(self.tables()[:1]))
        tuner = Tuner(found, *self.tables())
        waiting, count = tuner.start(), 0
        while waiting and count != limit:
            record, count = run_trial(waiting.pop(pick), job.code), count + 1
            (self.pilots if record["repeat"] < 0 else self.trials).append(record)
            waiting += tuner.finished(record)
        return self.trials[before:]


@pytest.fixture
def study():
    return Study()


@pytest.fixture
def new_study():
    return Study
