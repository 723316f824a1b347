import pytest
from fixtures.jobs import info_of, run_refused, trials_of

from distributed_kaczmarz import InputError

JOB = """problem: {name: linear, m: [20, 40], n: 5}
methods: [{name: nskm, beta: [1, 2]}, {name: nurk, label: RK}]
"""


@pytest.fixture
def job(tmp_path):
    def written(text, style=""):
        (tmp_path / "journal.mplstyle").write_text(style)
        (tmp_path / "job.yaml").write_text(JOB + text)
        return tmp_path / "job.yaml"

    return written


def test_an_experiments_report_key_adds_to_the_jobs_and_changes_no_trial(job):
    experiments = "experiments: {a: {}, b: {%s}}\n"
    shaped = job(
        experiments % "report: {speedup: rk, labels: {nskm: S}}"
        + "report: {statistic: Mean, labels: {RK: R}}"
    )
    assert info_of(shaped).report == {
        "a": {"statistic": "mean", "labels": {"RK": "R"}},
        "b": {"statistic": "mean", "labels": {"RK": "R", "nskm": "S"}, "speedup": "rk"},
    }
    shaped_trials = trials_of(shaped)
    plain = job(experiments % "")
    assert shaped_trials == trials_of(plain)


def test_a_style_is_stored_whole_so_that_the_folder_needs_no_file(job):
    style = '# A journal\nfont.size: 9  # points\ngrid.color: "#aabbcc"\nbackend: pgf\n'
    journal = info_of(job("report: {style: journal.mplstyle}", style))
    assert journal.report["main"]["style"] == {"font.size": "9", "grid.color": "#aabbcc"}
    ggplot = info_of(job("report: {style: ggplot}"))
    assert ggplot.report["main"]["style"]["axes.grid"] == "True"


@pytest.mark.parametrize(
    ("given", "message"),
    [("mean", "must have keys and values"), ("{statistics: mean}", 'Did you mean "statistic"'),
     ("{statistic: average}", "'median' or 'mean'"), ("{speedup: GBKM}", "no such method"),
     ("{speedup: nskm}", "2 methods"), ("{order: [RK, nskn]}", 'Did you mean "nskm"'),
     ("{across: methods}", 'Did you mean "method"'), ("{bound: 2}", "less than or equal to 1"),
     ("{image: 5}", "rows and columns"), ("{image: [1, 5]}", "keep: x"),
     ("{style: none.mplstyle}", "no file"),
     ("{style: {font.sise: 9}}", 'Did you mean "font.size"'), ("{labels: {nskm: ''}}", "empty"),
     ("{labels: {nskm: A, RK: a, nurk: A}}", "twice")],
)  # fmt: skip
def test_a_mistake_is_refused_with_its_line(job, given, message):
    with pytest.raises(InputError, match=f"job.yaml, line 3: .*{message}"):
        run_refused(job(f"report: {given}"))


def test_a_mistake_in_a_style_is_refused_with_its_line(job):
    with pytest.raises(InputError, match=r"journal.mplstyle, line 2: .*font.size"):
        run_refused(job("report: {style: journal.mplstyle}", "\nfont.size: big"))
