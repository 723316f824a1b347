"""The batch script under a real Slurm: two nodes of two CPUs, of which each job gets one."""

import contextlib
import os
import shutil
import time

import psutil
import pytest
from fixtures.harness import kaczmarz, kill, stored, wait_until
from fixtures.nodes import HeldJob
from fixtures.sandbox import ENVIRONMENT, HOSTS, LOCAL, Sandbox, require

import distributed_kaczmarz as dk

CONFIG = """
ClusterName=test
SlurmctldHost=desk
SlurmUser=root
AuthInfo=socket=/run/munge.socket
StateSaveLocation=/run/local
SlurmdSpoolDir=/run/spool-%n
SlurmdPidFile=/run/%n.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
TaskProlog={folder}/prolog
ReturnToService=2
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
NodeName=n1 Port=17001 CPUs=2 RealMemory=4000
NodeName=n2 Port=17002 CPUs=2 RealMemory=4000
PartitionName=all Nodes=n1,n2 Default=YES State=UP
"""


@pytest.fixture(scope="module")
def slurm(tmp_path_factory):
    require("munged", "slurmctld", "slurmd", "sbatch")
    folder = tmp_path_factory.mktemp("slurm")
    (folder / "slurm.conf").write_text(CONFIG.format(folder=folder))
    # What keeps Ray in the sandbox must hold even in a job that is given no environment.
    settings = [f"echo export {name}={value}\n" for name, value in ENVIRONMENT.items() if name != "PATH"]
    (folder / "prolog").touch(0o700)
    (folder / "prolog").write_text("".join(["#!/bin/sh\n", *settings]))
    (folder / "key").touch(0o600)
    (folder / "key").write_bytes(os.urandom(128))
    (folder / "job.sbatch").write_text(kaczmarz("slurm-script").stdout)
    with Sandbox(folder, SLURM_CONF=str(folder / "slurm.conf")) as sandbox:
        files = [f"--{name}=/run/munge.{name}" for name in ("socket", "pid-file", "seed-file", "log-file")]
        sandbox.run("desk", "munged", "--force", f"--key-file={folder}/key", *files)
        sandbox.start("desk", "slurmctld", "-D")
        for node in ("n1", "n2"):
            sandbox.start(node, "slurmd", "-D", "-N", node)
        wait_until(lambda: sandbox.run("desk", "sinfo", "--noheader", "--format=%D %t") == "2 idle\n")
        sandbox.daemons = sandbox.processes()
        yield sandbox


class Batch(HeldJob):
    def __init__(self, slurm, folder, *options):
        super().__init__(folder)
        self.slurm, self.options, self.log = slurm, options, folder / "log"
        self.submit()

    def submit(self):
        sbatch = ["sbatch", "--parsable", f"--output={self.log}", *self.options, "job.sbatch"]
        self.id = self.slurm.run("desk", *sbatch, self.file, "--out", self.out).strip()

    def state(self):
        time.sleep(0.4)  # each question starts four programs
        return self.slurm.run("desk", "squeue", "--noheader", "--states=all", "-j", self.id, "-o%T").strip()

    def wait_for_both_nodes(self):
        def both():
            assert self.state() in ("PENDING", "RUNNING"), self.log.read_text()
            return self.hosts() == {"n1", "n2"}

        wait_until(both)

    def end(self):
        wait_until(lambda: self.state() not in ("PENDING", "RUNNING", "COMPLETING"))
        return self.state()

    def check_complete(self):
        self.release()
        assert self.end() == "COMPLETED", self.log.read_text()
        self.check_bits()

    def check_resumes(self, saved):
        assert "submit the same line again" in self.log.read_text()
        kept = stored(self.out)
        assert set(saved.trial_id) <= set(kept.trial_id)
        self.submit()
        self.check_complete()
        assert f"{len(kept):,} done" in self.log.read_text()
        assert stored(self.out).finished_at[: len(kept)].equals(kept.finished_at)

    def processes(self):
        """With their command lines and variables."""
        found = []
        for process in self.slurm.processes():
            with contextlib.suppress(psutil.Error):
                if process.environ().get("SLURM_JOB_ID") == self.id:
                    found.append((process, " ".join(process.cmdline()), process.environ()))
        return found


def check_nothing_is_left(slurm):
    wait_until(lambda: slurm.processes() <= slurm.daemons)
    assert not [(host, *file.rglob("*")) for host in HOSTS for file in slurm.path(host, LOCAL).glob("dk.*")]


@pytest.mark.slow
def test_two_jobs_share_the_nodes_and_one_is_cancelled_and_resumed_with_the_serial_bits(slurm, tmp_path):
    first = Batch(slurm, tmp_path / "first", "--mem=1000M")
    second = Batch(slurm, tmp_path / "second", "--mem-per-cpu=1000M")
    tokens = []
    for batch in (first, second):
        batch.wait_for_both_nodes()
        nodes = [found for found in batch.processes() if "/bin/ray start --address" in found[1]]
        assert len(nodes) == 2
        for _, command, variables in nodes:
            assert f"--num-cpus=1 --memory={700 << 20} --object-store-memory={300 << 20} " in command
            tokens.append(variables["RAY_AUTH_TOKEN"])
    assert tokens[0] == tokens[1] != tokens[2] == tokens[3]

    saved = stored(first.out)
    others = [process for process, _, _ in second.processes() if process.name() == "raylet"]
    slurm.run("desk", "scancel", first.id)
    assert first.end() == "CANCELLED"
    wait_until(lambda: not first.processes())
    assert len(others) == 3
    assert all(raylet.is_running() for raylet in others)
    second.check_complete()
    first.check_resumes(saved)
    check_nothing_is_left(slurm)


def test_a_job_that_is_given_no_environment_outlives_a_node_that_fails(slurm, tmp_path):
    bare = ["sbatch", "--wait", "--export=NONE", f"--output={tmp_path}/bare"]
    slurm.run("desk", *bare, "--wrap=echo $PYTHONPATH; command -v kaczmarz; true")
    assert (tmp_path / "bare").read_text().split() == [ENVIRONMENT["PYTHONPATH"]]

    batch = Batch(slurm, tmp_path, "--export=NONE")
    batch.wait_for_both_nodes()
    kill(slurm.processes("n2"))  # Slurm's daemons too, as in a power cut
    slurm.run("desk", "scontrol", "update", "NodeName=n2", "State=DOWN", "Reason=test")
    batch.check_complete()

    slurm.run("n2", "sh", "-c", f"rm -r {LOCAL}/dk.*")
    slurm.start("n2", "slurmd", "-D", "-N", "n2")
    wait_until(lambda: slurm.run("desk", "sinfo", "--noheader", "--format=%D %t") == "2 idle\n")
    slurm.daemons |= slurm.processes("n2")
    check_nothing_is_left(slurm)


WITH_FILES = """
import glob, subprocess
held = build

def build(rng, hold):
    problem = held(rng, hold)
    np.save(f"solution_{problem.solution[0]}.npy", problem.solution)
    loads = sum(map(np.loadtxt, glob.glob("loads/*"))) + int(subprocess.check_output("./tool.sh"))
    return dk.Problem(problem.system, problem.x0, problem.solution, metrics={"loads": lambda x: loads})
"""


class BatchOnOneDisk(Batch):
    """Its job lies on the disk of n1, where the batch script runs. n2 has another folder of that path."""

    def submit(self):
        self.folder = self.slurm.path("n1", f"{LOCAL}/study")
        shutil.copytree(self.file.parent, self.folder)
        with (self.folder / "held_model.py").open("a") as model:
            model.write(WITH_FILES)
        (self.folder / "tool.sh").write_text("#!/bin/sh\necho 100")
        (self.folder / "tool.sh").chmod(0o755)
        for host, load in ("n1", "7"), ("n2", "9"):
            self.slurm.path(host, f"{LOCAL}/study/loads").mkdir(parents=True)
            self.slurm.path(host, f"{LOCAL}/study/loads/north").write_text(load)
        self.file = f"{LOCAL}/study/job.yaml"
        super().submit()


def test_a_node_that_cannot_see_the_jobs_folder_is_sent_it_and_its_files_come_back(slurm, tmp_path):
    batch = BatchOnOneDisk(slurm, tmp_path)
    batch.wait_for_both_nodes()
    batch.release()
    assert batch.end() == "COMPLETED", batch.log.read_text()
    rows = dk.load_results(batch.out)
    assert list(rows.x_digest) == list(dk.load_results(tmp_path / "serial").x_digest)
    assert set(rows["metrics.loads"]) == {107}
    saved = {"n1": list(batch.folder.glob("*.npy")), "n2": list(batch.out.glob("written/*-n2/*.npy"))}
    assert {host: len(files) for host, files in saved.items()} == rows.host.value_counts().to_dict()
    check_nothing_is_left(slurm)


@pytest.mark.slow
def test_the_time_limit_loses_nothing_and_the_same_line_resumes(slurm, tmp_path):
    batch = Batch(slurm, tmp_path)
    batch.wait_for_both_nodes()
    saved = stored(batch.out)
    slurm.run("desk", "scontrol", "update", f"JobId={batch.id}", "TimeLimit=1")
    assert batch.end() == "TIMEOUT"
    check_nothing_is_left(slurm)
    batch.check_resumes(saved)


@pytest.mark.slow
def test_a_bad_job_fails_with_its_message_and_leaves_nothing(slurm, tmp_path):
    batch = Batch(slurm, tmp_path, "--hold")
    batch.file.write_text("methods: [nosuch]")
    slurm.run("desk", "scontrol", "release", batch.id)
    assert batch.end() == "FAILED"
    assert "Error: " in batch.log.read_text()
    check_nothing_is_left(slurm)
