"""Which files a model depends on: its results keep them, and a change to them reruns its trials."""

import shutil

import pytest
from fixtures.harness import kaczmarz, stored, superseded
from fixtures.user_files import JOB, model, start

import distributed_kaczmarz as dk
from distributed_kaczmarz.job import load_job
from distributed_kaczmarz.runner.passes import Pass

WAYS = {
    "neighbour": ("helper.py", "helper.VALUE", "import helper"),
    "late import": ("helper.py", "importlib.import_module('helper').VALUE", ""),
    "package": ("lib/deep.py", "VALUE", "from lib.deep import VALUE"),
    "module of a package": ("lib/deep.py", "deep.VALUE", "from lib import deep"),
    "changed path": ("lib/deep.py", "deep.VALUE", "sys.path.insert(0, str(HERE / 'lib'))\nimport deep"),
    "folder above": ("../common.py", "common.VALUE", "sys.path.insert(0, str(HERE.parent))\nimport common"),
    "relative data": ("a.txt", "np.loadtxt('a.txt')", ""),
    "joined data": ("data/a.txt", "np.loadtxt(os.path.join(os.path.dirname(__file__), 'data', 'a.txt'))", ""),
    "data folder": ("data/a.txt", "(DATA / 'a.txt').read_text()", "DATA = HERE / 'data'"),
    "data above": ("../a.txt", "(Path(__file__).parent.parent / 'a.txt').read_text()", ""),
    "data two steps above": ("../a.txt", "(HERE.parent / 'a.txt').read_text()", ""),
    "listed": ("a.txt", "sum(np.loadtxt(f) for f in os.listdir(HERE) if f.endswith('.txt'))", ""),
    "data above at import": ("../a.txt", "VALUE", "VALUE = (HERE.parent / 'a.txt').read_text()"),
    "after chdir": ("sub/a.txt", "np.loadtxt('a.txt')", "os.chdir(HERE / 'sub')"),
    "touched": ("a", "np.loadtxt(chr(97)) + (os.utime(chr(97)) or 0)", ""),
    "formatted": ("mesh_3.txt", "np.loadtxt(f'{HERE}/mesh_{1 + 2}.txt')", ""),
    "pattern": ("deep/a.dat", "next(HERE.rglob('*.dat')).read_text()", ""),
    "prefix": ("load_1", "sum(np.loadtxt(f) for f in HERE.iterdir() if f.name.startswith('load_'))", ""),
    "optional": ("a.bc", "np.loadtxt(P) if P.exists() else 7", "P = (HERE / chr(97)).with_suffix('.bc')"),
    "read to be saved": ("a.txt", "np.load('b.npy')", "np.save('b.npy', np.loadtxt('a.txt'))"),
    "suffix": ("model.txt", "Path(__file__).with_suffix('.txt').read_text()", ""),
}


TRUSTING = {"serial": True, "check": False}  # so that only the key and the files can show a change


@pytest.mark.parametrize("way", WAYS)
def test_what_a_model_reads_is_watched_and_kept(write, run, tmp_path, way):
    file, expression, header = WAYS[way]
    prefix = "VALUE = " if file.endswith(".py") else ""
    path = write("model.py", model(expression, header))
    ids = []
    for value, count in ((1, 1), (1, 0), (2, 1)):
        original = write(file, f"{prefix}{value}")
        assert (run(options=TRUSTING), run.count) == ([value], count)
        ids.append(run.rows.trial_id[0])
    original.unlink()
    shutil.rmtree(path.parent)
    assert kaczmarz("verify", tmp_path / "out", "--serial").returncode == 0
    assert "The bits are identical" in kaczmarz("replay", tmp_path / "out", ids[0]).stdout


@pytest.mark.parametrize(
    ("expression", "keys"),
    [
        ("'data/rows.csv'", {}),
        ("str(HERE / 'data' / 'rows.csv')", {}),
        ("os.path.join(HERE, 'data', 'rows.csv')", {}),
        ("f'{HERE}/data/rows.csv'", {}),
        ("file", {"problem": {"name": "model.py:build", "file": "data/rows.csv"}}),
        ("str(HERE / 'data' / f'{file}.csv')", {"problem": {"name": "model.py:build", "file": "rows"}}),
        ("'DATA/ROWS.CSV'.lower()", {"files": "data/"}),
    ],
)
def test_what_only_a_compiled_library_opens_is_kept_if_it_is_named(write, run, tmp_path, expression, keys):
    path = write(
        "model.py", model(f"len(pyarrow.csv.read_csv({expression}))", "import pyarrow.csv", "file=''")
    )
    for rows in (1, 2):
        write("data/rows.csv", "a\n" + "1\n" * rows)
        assert run(options=TRUSTING if keys and "f'" not in expression else None, **keys) == [rows]
    shutil.rmtree(path.parent)
    assert kaczmarz("verify", tmp_path / "out", "--serial").returncode == 0


def test_what_was_not_kept_is_named_with_the_cure(write, run, tmp_path):
    write("model.py", model("len(pyarrow.csv.read_csv('ROWS.CSV'.lower()))", "import pyarrow.csv"))
    write("rows.csv", "a\n1\n")
    run()
    said = kaczmarz("verify", tmp_path / "out", "--serial").stdout
    assert all(words in said for words in ("rows.csv", '"files:"'))


def test_a_pattern_counts_for_what_it_matches(write, run):
    write("model.py", model("len(glob.glob('*.dat')) + len(list(HERE.glob('loads/*')))"))
    for file, seen, count in (("a.dat", 1, 1), ("notes.txt", 1, 0), ("loads/a", 2, 1), ("b.dat", 3, 1)):
        write(file, "")
        assert (run(options=TRUSTING), run.count) == ([seen], count)


def test_a_file_that_another_program_writes_for_each_trial_is_no_input(write, run):
    command = "f'echo {rng.integers(99)} | tee -a calls > out.txt'"
    path = write("model.py", model(f"os.system({command}) + np.loadtxt('out.txt')"))
    first = run(repeats=4)
    assert list(map(float, path.with_name("calls").read_text().split())) == first
    assert (run(repeats=4), run.count) == (first, 0)


def test_what_trials_write_lies_beside_the_job(write, run):
    path = write("model.py", model("np.save(f'matrix_{n}.npy', n) or 1", parameters="n"))
    run({"name": "model.py:build", "n": [3, 4]}, options={"workers": 1})
    assert sorted(file.name for file in path.parent.glob("*.npy")) == ["matrix_3.npy", "matrix_4.npy"]


EDITS_ONCE = """
import subprocess, pyarrow.csv
CALLS = []  # so that each trial imports this anew
def edited(value, file, text):
    CALLS.append(1)
    if not os.path.exists("done"):
        subprocess.run(f"touch done; echo '{text}' > {file}", shell=True)
    return value
def late():
    import helper
    return helper.VALUE
"""


@pytest.mark.parametrize(
    ("expression", "seen"),
    [
        ("edited(1, 'model' + '.py', 'broken')", 1),
        ("edited(0, 'helper' + '.py', 'VALUE = 2') + late()", 1),
        ("edited(np.loadtxt('a.txt'), 'a.txt', 2)", 2),
        ("edited(pyarrow.csv.read_csv('a.txt').column_names[0], 'A.TXT'.lower(), 2)", 2),
    ],
    ids=["source", "module that is imported late", "data", "data of a compiled library"],
)
@pytest.mark.parametrize("check", [True, False])
def test_an_edit_in_mid_run_leaves_a_study_of_one_version(write, run, expression, seen, check):
    write("model.py", model(expression, EDITS_ONCE))
    write("helper.py", "VALUE = 1")
    write("a.txt", "1\n")
    assert run(options={"serial": True, "check": check}, repeats=3) == [seen] * 3


def test_a_trial_that_has_failed_is_not_retried_with_those_that_an_edit_made_stale(write, run, capsys):
    write("model.py", model("edited(np.loadtxt('a.txt'), 'a.txt', 2) + 1 / k", EDITS_ONCE, "k"))
    write("a.txt", "1\n")
    assert run({"name": "model.py:build", "k": [1, 0]})[0] == 3
    assert run.rows.status[1] == "error"
    said = capsys.readouterr().err
    assert "2 trials: 0 done, 1 failed, 1 to run." in said
    assert "retried" not in said


def test_a_trial_during_which_its_data_are_edited_is_stale_like_any_other(write, run):
    header = """
        import pyarrow
        def load():
            value = np.loadtxt(chr(97))
            if value == 1:  # as an editor would, unseen
                with pyarrow.OSFile(chr(97), "w") as file: file.write(b"2")
            return value
    """
    write("model.py", model("load()", header))
    write("a", "1")
    assert run(options=TRUSTING, repeats=2) == [2, 2]
    write("a", "3")
    assert run(options=TRUSTING, repeats=2) == [3, 3]


def test_an_interrupted_run_leaves_no_row_of_data_that_it_has_seen_change(write, run, tmp_path):
    header = """
        def load():
            calls = os.path.getsize("calls") if os.path.exists("calls") else 0
            Path("calls").write_text("x" * (calls + 1))
            if calls == 2:
                os.system("echo 2 > a")
                raise KeyboardInterrupt
            return np.loadtxt("a")
    """
    write("model.py", model("load()", header))
    write("a", "1")
    with pytest.raises(KeyboardInterrupt):
        run(repeats=4)
    assert stored(tmp_path / "out").empty
    assert dk.load_results(tmp_path / "out").empty
    assert len(superseded(tmp_path / "out")) == 2


def test_data_that_never_hold_still_end_the_run_by_name(write, run, tmp_path, monkeypatch):
    def edit_after(self, *arguments):
        complete(self, *arguments)
        data.write_text(data.read_text() + "0")

    write("model.py", model("np.loadtxt('a')"))
    data, complete = write("a", "1"), Pass.complete
    monkeypatch.setattr(Pass, "complete", edit_after)
    with pytest.raises(dk.InputError, match=r"passes.*changed: a"):
        run()
    assert dk.load_results(tmp_path / "out").empty


def test_what_a_trial_does_not_use_reruns_nothing(write, run, tmp_path):
    header = """
        def draw(figure, table):
            figure.savefig("picture.png")
            open("log.txt", "a").write(table["notes"] + "results")
            return "results", "*.yaml"
    """
    folder = write("model.py", model("np.loadtxt('a.txt')", header)).parent
    write("a.txt", "1")
    others = "picture.png", "log.txt", "notes/a", "other.py", "results/x/kaczmarz.json", "results/x/trials/a"
    for text in "old", "new":
        for file in others:
            write(file, text)
        before = run()
    assert run.count == 0
    script = "if __name__ == '__main__':\n    import other\n"
    write("model.py", "# A comment.\n" + model("np.loadtxt('a.txt')", header) + script)
    assert (run(title="New"), run.count) == (before, 0)
    moved = shutil.move(folder, folder.with_name("moved"))
    assert "0 to run" in kaczmarz("run", moved / "job.yaml", "--serial", "--out", tmp_path / "out").stderr


def test_a_data_file_affects_only_the_trials_that_name_it(write, study):
    write("model.py", model("np.loadtxt(data)", parameters="data"))
    write("a.txt", "1")
    write("b.txt", "2")
    problems = "problem: [{name: model.py:build, data: [a.txt, b.txt]}, {name: exponential, m: 4}]\n"
    study.run(path := write("job.yaml", problems + "methods: nurk"))
    write("b.txt", "3")
    found = study.backlog(path)
    assert (found.done, found.reasons) == (2, {"new because your code or data files changed: b.txt": 1})
    assert "b.txt" in found.to_do[0].parameters


def test_an_edit_to_a_method_and_its_data_leaves_the_trials_of_other_methods(write, run):
    write("model.py", model("1"))
    source = (
        "import numpy, distributed_kaczmarz as dk\nW = float(numpy.loadtxt('w'))\nmine = lambda: dk.NURK(W)"
    )
    for file, text, count in (("w", "1", 2), ("w", "0.5", 1), ("method.py", f"{source}\nV = 1", 1)):
        if count == 2:
            write("method.py", source)
        write(file, text)
        run(methods=["method.py:mine", "nurk"])
        assert run.count == count


FAR = {  # the file, the expression, the header and the parameter's value
    "upper case": ("A.CSV", "np.loadtxt(data)", "", "{far}/A.CSV"),
    "any suffix": ("a.dat", "np.loadtxt(data)", "", "{far}/a.dat"),
    "home": ("a.txt", "np.loadtxt(os.path.expanduser(data))", "", "~/a.txt"),
    "folder in the job": ("a.txt", "np.loadtxt(Path(data) / 'a.txt')", "", "{far}"),
    "listed folder": ("a", "np.loadtxt(next(Path(data).iterdir()))", "", "{far}"),
    "folder in the code": ("a.txt", "np.loadtxt(D / 'a.txt')", "D = Path('{far}')", ""),
    "module": ("deep.py", "deep.VALUE", "sys.path.insert(0, '{far}')\nimport deep", ""),
}


@pytest.mark.parametrize("way", FAR)
def test_what_a_model_reads_from_elsewhere_is_watched(write, run, tmp_path, way):
    file, expression, header, value = (text.format(far=tmp_path / "far") for text in FAR[way])
    write("model.py", model(expression, header, "data"))
    for number in (1, 2):
        write(f"../far/{file}", f"{'VALUE = ' * file.endswith('.py')}{number}")
        assert run({"name": "model.py:build", "data": value}, TRUSTING) == [number]


@pytest.mark.parametrize("log", ["calls.txt", "{home}/calls.txt"])
def test_a_log_that_the_job_names_reruns_nothing(write, run, tmp_path, log):
    write("model.py", model("open(log, 'a').write('x')", parameters="log"))
    write("calls.txt", "x"), write("../calls.txt", "x")
    for count in (2, 0):
        run({"name": "model.py:build", "log": log.format(home=tmp_path)}, repeats=2)
        assert run.count == count


def test_a_star_import_brings_the_modules_that_a_package_names(write):
    write("model.py", model("deep.VALUE", "from lib import *"))
    write("lib/__init__.py", "__all__ = ['deep']")
    write("lib/deep.py", "VALUE = 3")
    assert start(load_job(write("job.yaml", JOB))) == 3
