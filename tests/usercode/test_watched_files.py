"""Which files a model depends on: they are shipped, and a change to them makes its trials new."""

import shutil

import pytest
from fixtures.user_files import JOB, model, names, start

from distributed_kaczmarz.job import load_job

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
    "formatted": ("mesh_3.txt", "np.loadtxt(f'{HERE}/mesh_{1 + 2}.txt')", ""),
    "pattern": ("deep/a.dat", "next(HERE.rglob('*.dat')).read_text()", ""),
    "prefix": ("load_1", "sum(np.loadtxt(f) for f in HERE.iterdir() if f.name.startswith('load_'))", ""),
    "optional": ("a.bc", "np.loadtxt(P) if P.exists() else 7", "P = (HERE / chr(97)).with_suffix('.bc')"),
    "read to be saved": ("a.txt", "np.load('b.npy')", "np.save('b.npy', np.loadtxt('a.txt'))"),
    "suffix": ("model.txt", "Path(__file__).with_suffix('.txt').read_text()", ""),
}


@pytest.mark.parametrize("way", WAYS)
def test_what_a_model_reads_is_shipped_and_watched(write, tmp_path, way):
    file, expression, header = WAYS[way]
    prefix = "VALUE = " if file.endswith(".py") else ""
    write("model.py", model(expression, header))
    path = write("job.yaml", JOB)
    write(file, f"{prefix}1")
    first = load_job(path)
    write(file, f"{prefix}2")
    second = load_job(path)
    shutil.rmtree(tmp_path)
    assert (start(first), start(second), start(first)) == (1, 2, 1)
    assert first.trials[0].trial_id != second.trials[0].trial_id
    assert first.trials[0].seed == second.trials[0].seed


def test_what_cannot_be_seen_is_listed_under_files(write, study):
    write("model.py", model("np.loadtxt(chr(97))"))
    write("a", "5")
    assert 'under "files:"' in study.run(write("job.yaml", JOB))[0]["message"]
    assert start(load_job(write("job.yaml", JOB + "files: [a]"))) == 5


def test_what_a_trial_does_not_use_reruns_nothing(write):
    header = """
        def draw(figure, table):
            figure.savefig("picture.png")
            open("log.txt", "a").write(table["notes"] + "results")
            return "results", "*.yaml"
    """
    write("model.py", model("1", header))
    path = write("job.yaml", JOB)
    before = names(path)
    for file in (
        "picture.png",
        "log.txt",
        "notes/a",
        "other.py",
        "results/x/kaczmarz.json",
        "results/x/trials/a",
    ):
        write(file, "new")
    write(
        "model.py",
        "# A comment.\n" + model("1", header) + "if __name__ == '__main__':\n    print('other.py')\n",
    )
    assert names(write("job.yaml", JOB + "title: New")) == before
    assert names(shutil.move(path.parent, path.parent.with_name("moved")) / "job.yaml") == before


def test_a_data_file_affects_only_the_trials_that_name_it(write, study):
    write("model.py", model("np.loadtxt(data)", parameters="data"))
    write("a.txt", "1")
    write("b.txt", "2")
    problems = "problem: [{name: model.py:build, data: [a.txt, b.txt]}, {name: exponential, m: 4}]\n"
    path = write("job.yaml", problems + "methods: nurk")
    assert [row["code_archive"] is None for row in study.run(path)] == [False, False, True]
    write("b.txt", "3")
    found = study.backlog(path)
    assert (found.done, found.reasons) == (2, {"new because your code or data files changed": 1})
    assert "b.txt" in found.to_do[0].parameters


def test_data_at_an_absolute_path_is_watched_but_not_copied(write, small, monkeypatch):
    monkeypatch.chdir(write("model.py", model("np.loadtxt(data)", parameters="data")).parent)
    job = small(problem={"name": "model.py:build", "data": write("large.csv", "123456")})
    before = names(job)
    assert b"123456" not in load_job(job).code.archive
    write("large.csv", "654321")
    assert names(job) != before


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
def test_what_a_model_reads_from_elsewhere_is_watched(write, tmp_path, monkeypatch, way):
    file, expression, header, value = (text.format(far=tmp_path / "far") for text in FAR[way])
    monkeypatch.setenv("HOME", str(tmp_path / "far"))
    write("model.py", model(expression, header, "data"))
    path, seen = write("job.yaml", JOB.replace("}", f", data: '{value}'}}")), {}
    for number in (1, 2):
        write(f"../far/{file}", f"{'VALUE = ' * file.endswith('.py')}{number}")
        seen[names(path)[0]] = start(load_job(path))
    assert list(seen.values()) == [1, 2]


def test_a_log_at_an_absolute_path_reruns_nothing(write):
    write("model.py", model("np.loadtxt('a.txt') + open(log, 'a').write('x')", parameters="log"))
    write("a.txt", "1")
    path = write("job.yaml", JOB.replace("}", f", log: '{write('../calls.txt', 'x')}'}}"))
    before = names(path)
    assert start(load_job(path)) == 2
    assert names(path) == before


def test_a_star_import_brings_the_modules_that_a_package_names(write):
    write("model.py", model("deep.VALUE", "from lib import *"))
    write("lib/__init__.py", "__all__ = ['deep']")
    write("lib/deep.py", "VALUE = 3")
    assert start(load_job(write("job.yaml", JOB))) == 3
