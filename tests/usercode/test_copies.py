"""The copy of the job's folder that a node is sent."""

import os
import shutil
import stat
import tempfile

import pytest
from fixtures.user_files import JOB, model

from distributed_kaczmarz import InputError
from distributed_kaczmarz.job import load_job
from distributed_kaczmarz.trial import run_trial
from distributed_kaczmarz.usercode import Code, Project, copies
from distributed_kaczmarz.usercode.copies import PackedFile, Parcel, pack, root_of, temporary_marker, unpack


@pytest.fixture(autouse=True)
def _own_temporary_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))


def in_a_copy(path):
    job = load_job(path)
    parcel = pack(job.code.project)
    shutil.rmtree(path.parent)
    return run_trial(job.trials[0], Code(unpack(job.code.project, parcel)))


def test_a_node_gets_the_folder_less_what_is_hidden_private_excluded_or_not_input(write):
    write("model.py", model("np.loadtxt('../above.txt')"))
    sent = ["../above.txt", "data/a", "data/.asked", "job.yaml", "model.py", "tool.sh"]
    others = [
        ".env",
        ".git/config",
        "key",
        "raw/scan",
        "results/x/kaczmarz.json",
        "env/pyvenv.cfg",
        "env/lib/a",
    ]
    for name in sent[:3] + others:
        write(name, "1")
    write("tool.sh", "").chmod(0o755)
    write("key", "").chmod(0o600)
    parcel = pack(load_job(write("job.yaml", JOB + "files: [data/.asked, '!raw/']")).code.project)
    assert sorted(parcel.files) == sorted(sent)
    assert parcel.files["tool.sh"].mode == 0o755


def test_a_trial_in_a_copy_finds_modules_patterns_and_programs(write):
    header = "import helper, subprocess"
    write(
        "model.py",
        model("helper.VALUE + len(glob.glob('*/*.dat')) + int(subprocess.check_output('./t'))", header),
    )
    write("helper.py", "VALUE = 10"), write("a/1.dat", ""), write("b/2.dat", "").chmod(0o600)
    write("t", "#!/bin/sh\necho 100").chmod(0o755)
    assert in_a_copy(write("job.yaml", JOB))["history_error"][0] == 112


def test_a_file_that_was_left_out_cannot_be_taken_for_one_that_is_not_there(write):
    header = """
        def load():
            try: return np.loadtxt('.load') if os.path.exists('.load') else 0
            except OSError: return 0
    """
    write("model.py", model("load()", header))
    write(".load", "5")
    message = in_a_copy(write("job.yaml", JOB))["message"]
    assert all(words in message for words in (".load is not here", '"files:"'))


@pytest.mark.parametrize(("limit", "value"), [("MAX_BYTES", 999), ("MAX_FILES", 2)])
def test_a_folder_over_the_limit_is_refused_with_its_largest_files(write, monkeypatch, limit, value):
    write("model.py", model("1")), write("large.bin", "0" * 1000)
    project = load_job(write("job.yaml", JOB)).code.project
    monkeypatch.setattr(copies, limit, value)
    with pytest.raises(InputError, match=r"largest files are large\.bin"):
        pack(project)


def test_a_folder_of_the_same_path_is_not_taken_for_the_jobs(write, tmp_path):
    folder = write("job.yaml", JOB).parent
    with temporary_marker(folder) as marker:
        assert marker.is_visible()
        shutil.copytree(shutil.move(folder, tmp_path / "elsewhere"), folder)
        assert not marker.is_visible()
    assert os.listdir(folder) == ["job.yaml"]


def test_a_home_that_others_can_write_is_not_used(tmp_path):
    home = root_of(unpack(Project(tmp_path), Parcel())).parent
    home.chmod(0o777)
    other = root_of(unpack(Project(tmp_path), Parcel())).parent
    assert other != home
    assert stat.S_IMODE(other.stat().st_mode) == 0o700


def test_old_copies_go_unless_they_are_in_use(tmp_path):
    used = root_of(unpack(Project(tmp_path), Parcel()))
    (unused := used.with_name("unused")).mkdir()
    for folder in (used, unused):
        os.utime(folder, (0, 0))
    unpack(Project(tmp_path), Parcel())
    assert (used.exists(), unused.exists()) == (True, False)


@pytest.mark.parametrize("name", ["{home}/planted", "a/../../../../planted"])
def test_a_path_that_leads_out_of_the_copy_is_refused(tmp_path, name):
    with pytest.raises(InputError, match="damaged"):
        unpack(Project(tmp_path), Parcel({name.format(home=tmp_path): PackedFile(b"", 0o644)}))
