"""Kills drivers, workers and nodes with SIGKILL at seeded random moments: make soak KILLS=300 SEED=1

Half of the kills meet a folder on disk, and half one in S3. After each, every row that was saved
before must still be there, and no trial may have two results. A job that gets to its end must have
the bits of a serial run, and then begins again in a new folder. `rearranging.py` has the
kills that meet a conversion or a move of rows.
"""

import contextlib
import itertools
import multiprocessing
import random
import shutil
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import boto3
import psutil
from fixtures.aws import local_aws
from fixtures.confinement import check_confinement
from fixtures.harness import bits, kill, write_job
from fixtures.nodes import cluster_of_nodes, processes_of

import distributed_kaczmarz as dk
from distributed_kaczmarz.machine import variables_set
from distributed_kaczmarz.store import Folder
from distributed_kaczmarz.store.reader import read_rows

from .driver import CONVERSION, MOVING, drive
from .rearranging import Rearranging

SHARES = {"serial driver": 18, "driver on Ray": 2, "worker": 8, "node": 2, CONVERSION: 6, MOVING: 8}
TRIALS = 400
PATIENCE = 1800  # seconds; a soak may well run beside other work
UNHURRIED = {"RAY_health_check_timeout_ms": "600000", "RAY_worker_register_timeout_seconds": "900"}
FAILED = "drivers that failed by themselves"
FORK = multiprocessing.get_context("forkserver")


class Soak:
    def __init__(self, folder, cluster, seed):
        self.folder, self.cluster, self.random = folder, cluster, random.Random(seed)
        self.numbers, self.counts, self.nodes, self.driver = itertools.count(), Counter(), [], None
        problem = {"name": "model.py:build", "folder": str(folder)}
        self.job = write_job(folder / "job", problem=problem, methods=["nurk"], repeats=TRIALS)
        shutil.copy(Path(__file__).with_name("model.py"), self.job.parent)
        self.start(str(folder / "serial"), None)
        self.driver.join()
        self.expected, self.driver = bits(dk.load_results(folder / "serial")), None
        assert len(self.expected) == TRIALS

    def run(self, root, kills):
        rearranging = Rearranging(root, self.folder / "other log", FORK, self.random)
        for kind in kills:
            if kind in (CONVERSION, MOVING):
                while not rearranging.kill(kind):
                    pass
                self.counts[kind] += 1
        kills = [kind for kind in kills if kind not in (CONVERSION, MOVING)]
        self.root = root
        self.new_folder()
        on_ray = [kind for kind in kills if kind != "serial driver"]
        self.random.shuffle(on_ray)
        # Starting on Ray is what costs, so serial drivers take their turns only when Ray's has been killed.
        gaps = on_ray.count("driver on Ray") + 1
        serial = Counter(self.random.choices(range(gaps), k=len(kills) - len(on_ray)))
        order, gap = ["serial driver"] * serial[0], 0
        for kind in on_ray:
            gap += kind == "driver on Ray"
            order += [kind, *["serial driver"] * serial[gap]] if kind == "driver on Ray" else [kind]
        for kind in order:
            while not self.kill(kind):
                pass
            self.counts[kind] += 1
            self.check()
            print(
                f"{time.strftime('%X')} {self.out}: {len(self.saved)} rows; {dict(self.counts)}", flush=True
            )
        (self.folder / "slow").unlink(missing_ok=True)
        out = self.out
        while self.out == out:
            self.driver = self.driver or self.start(self.out, None)
            self.wait(lambda: False)

    def kill(self, kind):
        """False if the driver has ended first."""
        serial, slow, marks = kind == "serial driver", self.folder / "slow", self.folder / "marks"
        slow.unlink(missing_ok=True) if serial else slow.touch()
        while not serial and sum(bool(node.live_processes()) for node in self.nodes) < 2:
            try:
                self.nodes.append(self.cluster.add_node(f"node{next(self.numbers)}", wait=False))
            except Exception as error:  # Ray gives a node 30 s to start
                if "timed out" not in str(error):
                    raise
        planned = self.plans_made() + (self.driver is None)
        self.driver = self.driver or self.start(self.out, None if serial else self.cluster.address)
        at_start = serial and self.random.random() < 0.25  # in the lock, the checks, or mending the folder
        if not at_start and not self.wait(lambda: self.plans_made() >= planned):
            return False
        before = marks.stat().st_size  # the checks of stored rows have left marks too
        if not at_start and not self.wait(lambda: marks.stat().st_size > before):
            return False
        if not at_start:
            self.check()
        time.sleep(self.random.uniform(0, 0.3 if serial else 1.5))
        if not serial and self.random.random() < 0.2:  # short trials, so that the kill may meet a batch
            slow.unlink()
            time.sleep(self.random.uniform(0, 0.3))
            slow.touch()
        if not self.wait(lambda: kind != "worker" or self.busy_workers()):
            return False
        if kind == "worker":
            victims = self.busy_workers()
            kill(self.random.sample(victims, min(1, len(victims))))
            return bool(victims)
        if kind == "node":
            kill(processes_of(self.nodes.pop(self.random.randrange(len(self.nodes)))))
        else:
            self.driver.kill()
            self.driver.join()
            self.driver = None
        return True

    def plans_made(self):
        return (self.folder / "log").read_text(errors="replace").count(f"{TRIALS} trials: ")

    def busy_workers(self):
        found = []
        for process in (process for node in self.nodes for process in processes_of(node)):
            with contextlib.suppress(psutil.Error, IndexError):
                found += [process] * process.cmdline()[0].startswith("ray::run")
        return found

    def start(self, out, address):
        self.driver = FORK.Process(target=drive, args=(self.job, out, address, self.folder / "log"))
        self.driver.start()
        return self.driver

    def wait(self, condition):
        """False if the driver ends first. Its folder is then checked."""
        deadline = time.monotonic() + PATIENCE
        while self.driver.is_alive():
            if condition():
                return True
            assert time.monotonic() < deadline, "The run is stuck."
            time.sleep(0.05)
        code, self.driver = self.driver.exitcode, None
        self.check()
        if code:
            print((self.folder / "log").read_text()[-3000:])
            self.counts[FAILED] += 1
            assert self.counts[FAILED] < 10
            return False
        trials = dk.load_results(self.out)
        if (trials.status == "error").any():  # killed three times; the next run retries it
            assert trials.message[trials.status == "error"].str.contains("died in each of 3").all()
            self.counts["runs that gave a trial up"] += 1
        else:
            assert bits(trials) == self.expected
            self.counts["jobs with the serial bits"] += 1
            self.new_folder()
        return False

    def new_folder(self):
        self.out, self.saved = f"{self.root}/{next(self.numbers)}", set()

    def check(self):
        """`trials/` is read first, as an error reaches `superseded/` before it leaves there."""
        columns = ["trial_id", "status", "x_digest", "finished_at"]
        current, superseded = (
            [tuple(row.values()) for row in read_rows(Folder(self.out), section, columns).to_pylist()]
            for section in ("trials", "superseded")
        )
        now = current + superseded
        assert self.saved <= set(now), "A saved trial is lost."
        assert len(current) == len({trial for trial, *_ in current}), "A trial has two rows."
        assert all(status == "error" for _, status, *_ in superseded), "A trial was solved twice."
        self.saved = set(now)


def main(kills, seed):
    check_confinement()
    FORK.set_forkserver_preload([drive.__module__])
    pattern = [kind for turn in range(18) for kind, share in SHARES.items() if turn < share]
    kinds = list(itertools.islice(itertools.cycle(pattern), kills))
    with (
        tempfile.TemporaryDirectory() as folder,
        local_aws(),
        variables_set(UNHURRIED),
        cluster_of_nodes(include_dashboard=False) as cluster,
    ):
        boto3.client("s3").create_bucket(Bucket="soak")
        soak = Soak(Path(folder), cluster, seed)
        try:
            soak.run(folder, kinds[: kills // 2])
            soak.run("s3://soak", kinds[kills // 2 :])
        finally:
            for driver in multiprocessing.active_children():
                driver.kill()
    print(f"{kills} kills with seed {seed}: no saved trial lost or doubled. {dict(soak.counts)}")
    sys.exit(soak.counts[FAILED])


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
