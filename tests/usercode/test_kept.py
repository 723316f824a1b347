"""What results and archives hold of the user's files, and what they must not."""

import os
import shutil
import zipfile

import numpy as np
import pytest
from fixtures.harness import kaczmarz
from fixtures.user_files import model

import distributed_kaczmarz as dk
from distributed_kaczmarz.job import kept

SECRET = "31415926535"


@pytest.fixture(autouse=True)
def _usual_modes_and_quick_archives(monkeypatch):
    monkeypatch.setattr("distributed_kaczmarz.exchange.archive.write_report", lambda results: "nowhere")
    mask = os.umask(0o022)
    yield
    os.umask(mask)


def holders(folder, text=SECRET):
    return [path for path in folder.rglob("*") if path.is_file() and text.encode() in path.read_bytes()]


def archived(tmp_path):
    """What the command says, and where its zip file has been unpacked."""
    said = kaczmarz("archive", tmp_path / "out").stdout
    shutil.rmtree(tmp_path / "referee", ignore_errors=True)
    zipfile.ZipFile(tmp_path / "out.zip").extractall(tmp_path / "referee")
    return said, tmp_path / "referee/out"


PRIVATE = {
    ".env": 0o644,
    "key.txt": 0o600,
    "group.txt": 0o640,
    ".config/key.txt": 0o644,
    "vault/key.txt": 0o644,
}


@pytest.mark.parametrize("name", PRIVATE)
@pytest.mark.parametrize("is_listed", [False, True])
def test_a_hidden_or_private_file_is_kept_only_if_it_is_listed(write, run, tmp_path, name, is_listed):
    write("model.py", model(f"len(Path({name!r}).read_text())"))
    write("vault/other", "").parent.chmod(0o700)
    write(name, SECRET).chmod(PRIVATE[name])
    assert run(**{"files": name} if is_listed else {}) == [len(SECRET)]
    said, referee = archived(tmp_path)
    assert bool(holders(tmp_path / "out")) == bool(holders(referee)) == is_listed
    assert (f"source/{name} (" if is_listed else f"Note: {name} is not in the archive") in said
    assert (referee / "source" / name).exists() == is_listed
    assert kaczmarz("verify", tmp_path / "out", "--serial").returncode == 0  # the author has the file
    verdict = kaczmarz("verify", referee, "--serial")
    assert verdict.returncode == 0 if is_listed else f"{name} is not here" in verdict.stdout


@pytest.mark.parametrize("way", ["mode", "exclusion", "no longer listed"])
def test_a_file_that_its_owner_takes_back_leaves_the_results(write, run, tmp_path, way):
    name = ".env" if way == "no longer listed" else "key.txt"
    write("model.py", model(f"len(open({name!r}).read())"))
    file = write(name, SECRET)
    run(files=".e*" if way == "no longer listed" else "!*.log")
    assert holders(tmp_path / "out")
    file.chmod(0o600 if way == "mode" else 0o644)
    run(files=[f"!{name}"] if way == "exclusion" else "!*.log")
    assert holders(tmp_path / "out") == holders(archived(tmp_path)[1]) == []


def test_an_edit_to_a_private_file_is_still_seen(write, run):
    write("model.py", model("Path('.env').read_text()"))
    for value in (1, 2):
        write(".env", str(value))
        assert run(options={"serial": True, "check": False}) == [value]


def test_what_no_trial_has_read_is_not_kept(write, run, tmp_path):
    header = "TOKEN = {'token': 1}['token']\nif __name__ == '__main__':\n    import upload"
    write(
        "model.py",
        model("np.loadtxt(HERE / 'data' / f'{case}.json') + len(os.listdir('data'))", header, "case"),
    )
    write("data/small.json", "1")
    for name in "data/credentials.json", "token", "upload.py", "notes.txt":
        write(name, SECRET)
    assert run({"name": "model.py:build", "case": "small"}) == [3]
    _, referee = archived(tmp_path)
    assert holders(tmp_path / "out") == holders(referee) == []
    assert kaczmarz("verify", referee, "--serial").returncode == 0


def test_a_file_in_the_folder_above_is_not_taken_for_the_jobs_unless_the_code_climbs(
    write, run, tmp_path, monkeypatch
):
    monkeypatch.setenv("HOME", str(tmp_path))
    write("model.py", model("len((Path.home() / 'password.txt').read_text())"))
    write("../password.txt", SECRET)
    assert (run(), holders(tmp_path / "out")) == ([len(SECRET)], [])


def test_outputs_are_not_kept_and_a_rerun_writes_to_none_of_the_authors_files(write, run, tmp_path):
    header = """
        def work():
            print("called", file=open("run.log", "a"))
            np.savetxt("output/b.txt", [1])
            Path(".state").write_text(Path(".state").read_text() + "x")
    """
    write("model.py", model("work() or 1", header))
    files = [write("run.log", SECRET), write("output/b.txt", SECRET), write(".state", "x")]
    run()
    before = [file.read_text() for file in files]
    assert holders(tmp_path / "out") == []
    assert kaczmarz("verify", tmp_path / "out", "--serial").returncode == 0
    assert [file.read_text() for file in files] == before


def test_what_a_cache_holds_is_kept_for_each_trial_that_may_have_used_it(write, run, tmp_path):
    header = "import functools\n@functools.cache\ndef load(): return np.loadtxt(chr(97))"
    path = write("model.py", model("load() + n", header, "n"))
    write("a", "10")
    for values in [1, 2], [2]:
        run({"name": "model.py:build", "n": values})
    shutil.rmtree(path.parent)
    assert kaczmarz("verify", tmp_path / "out", "--serial").returncode == 0


def test_a_listed_folder_brings_nothing_private_or_excluded(write, run, tmp_path):
    write("model.py", model("1"))
    write("data/a", "wanted")
    write("data/raw/b.bin", SECRET), write("data/.env", SECRET), write("data/key", SECRET).chmod(0o600)
    run(files=["data", "!*.bin"])
    assert (len(holders(tmp_path / "out/code", "wanted")), holders(tmp_path / "out")) == (1, [])


@pytest.mark.parametrize("excluded", ["data/raw", "raw/", "*.bin", "data/*/b.bin", r"data\raw"])
def test_files_can_exclude(write, run, tmp_path, excluded):
    write("model.py", model("1"))
    write("data/a", "5")
    for scan, count in (SECRET, 1), ("another", 0):
        write("data/raw/b.bin", scan)
        run(files=["data", f"!{excluded}"])
        assert (run.count, holders(tmp_path / "out")) == (count, [])


def test_data_at_an_absolute_path_or_over_the_limit_is_named_and_not_kept(write, run, tmp_path, monkeypatch):
    monkeypatch.setattr(kept, "MAX_BYTES", 15)
    write("model.py", model("len(open(data).read() + open('large.txt').read())", parameters="data"))
    write("large.txt", 2 * SECRET)
    run({"name": "model.py:build", "data": str(far := write("far.txt", SECRET))})
    said, referee = archived(tmp_path)
    assert holders(tmp_path / "out") == []
    for name in far, "large.txt":
        assert f"{name} is not in the archive" in said
        assert f"`{name}`" in (referee / "README.md").read_text()
    assert kaczmarz("verify", tmp_path / "out", "--serial").returncode == 0


def test_an_archive_holds_the_files_as_they_last_ran(write, run, tmp_path):
    methods = ["nurk", {"name": "method.py:mine", "size": {"best_of": [1, 2]}}]
    method = "import distributed_kaczmarz as dk\nmine = lambda size: dk.NSKM(size)\n"
    for comment, statement in (f"# {SECRET}\n", f"KEY = {SECRET}"), ("", ""):
        write("model.py", comment + model("1"))
        write("method.py", method + statement)
        run(methods=methods)
    _, referee = archived(tmp_path)
    assert (run.count, holders(referee)) == (1, [])
    assert kaczmarz("verify", referee, "--serial").returncode == 0


def test_each_content_is_stored_once(write, run, tmp_path):
    data = np.random.default_rng(0).random(50_000)
    np.save(write("a.npy", ""), data), np.save(write("b.npy", ""), data)
    for edit in range(3):
        write("model.py", model(f"np.load('a.npy')[0] + np.load('b.npy')[{edit}]"))
        run()
        job = {
            "problem": lambda rng, i=edit: dk.Problem(dk.System.linear([[1]], data[i]), [0]),
            "methods": "nurk",
        }
        dk.run(job, tmp_path / "objects", serial=True)
    for folder in "out", "objects":
        assert sum(path.stat().st_size for path in (tmp_path / folder).glob("code/*/*")) < 1.2 * data.nbytes


def test_an_archive_shows_its_author_what_a_pickle_holds(tmp_path):
    def build(rng, password=SECRET):
        return dk.Problem(dk.System.linear([[1]], len(password)), [0])

    dk.run({"problem": build, "methods": "nurk"}, tmp_path / "out", serial=True)
    said, referee = archived(tmp_path)
    (shown,) = holders(referee / "source")
    assert str(shown.relative_to(referee)) in said


def test_a_damaged_copy_is_refused_and_its_advice_works(write, run, tmp_path):
    write("model.py", model("np.loadtxt(chr(97))"))
    write("a", SECRET)
    run()
    (copy,) = holders(tmp_path / "out/code")
    copy.write_text("2")
    refusal = kaczmarz("verify", tmp_path / "out", "--serial")
    assert (refusal.returncode, str(copy) in refusal.stderr) == (2, True)
    copy.unlink()
    run()
    assert (run.count, copy.read_text()) == (0, SECRET)


def test_a_folders_own_job_fails_rather_than_match_a_pattern_against_part_of_the_files(write, run, tmp_path):
    header = "def load(season): np.save(f'{season}.npy', 1); return len(glob.glob(f'{season}/*'))"
    write("model.py", model("load(season)", header, "season"))
    write("winter/a", ""), write("summer/a", "")
    experiments = {
        name: {"problem": {"name": "model.py:build", "season": name}} for name in ("winter", "summer")
    }
    run(options={"serial": True, "only": "winter"}, experiments=experiments)
    rows = dk.run(tmp_path / "out", tmp_path / "again", serial=True)
    assert (rows.residual_norm[0], rows.status[1]) == (1, "error")
    assert "summer/*" in rows.message[1]
    assert next((tmp_path / "again/written").glob("*/winter.npy"), None)
