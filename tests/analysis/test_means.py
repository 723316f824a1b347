"""The field's usual table: means, speed-ups, and the methods across or down."""

from math import inf

import pytest
from scipy import stats
from synthetic import cell, frame, trial

from distributed_kaczmarz import InputError, analysis

SIZES = [{"m": m, "n": m // 2} for m in (40, 80)]


def lines(records, **options):
    return [line.split() for line in str(analysis.tabulate(frame(records), **options)).splitlines()]


def two_methods():
    runs = {"old": [[100, 200, 600], [900] * 3], "new": [[10, 20, 45], [30, 30, None]]}
    return [
        one
        for name in runs
        for size, own in zip(SIZES, runs[name], strict=True)
        for one in cell(name, own, problem=size)
    ]


def test_a_mean_has_students_interval():
    runs = [100, 120, 170, 130]
    row = analysis.summarize(frame(cell("a", runs)), statistic="mean").iloc[0]
    assert row["iterations"] == 130
    interval = stats.ttest_1samp(runs, 0).confidence_interval(0.95)
    assert (row["iterations_low"], row["iterations_high"]) == pytest.approx(interval)


@pytest.mark.parametrize("status", ["max_iter", "diverged", "error"])
def test_one_unsolved_run_leaves_no_mean(status):
    trials = frame([*cell("a", [5] * 9), trial("a", 1, 9, status=status)])
    row = analysis.summarize(trials, statistic="mean").iloc[0]
    assert (row["iterations"], row["cpu_seconds"], row["solved"]) == (inf, inf, 9)


def test_methods_go_down_with_their_speed_up_and_tied_sizes_across():
    found = lines(two_methods(), statistic="mean", speedup="old")
    assert ["m", "×", "n", "40", "×", "20", "80", "×", "40"] in found
    start = found.index(["new", "IT", "25.0", "-"])
    assert found[start + 1 : start + 4] == [
        ["CPU", "0.0250", "-"], ["speed-up", "12.00", "-"], ["solved", "3", "of", "3", "2", "of", "3"],
    ]  # fmt: skip


def test_methods_go_across_in_the_order_and_under_the_names_asked_for():
    found = lines(
        two_methods(),
        statistic="mean",
        speedup="old",
        across="method",
        order=["new"],
        labels={"old": "theirs"},
    )
    assert found[2] == ["m", "×", "n", "new", "theirs"]
    assert found[4:7] == [
        ["40", "×", "20", "IT", "25.0", "300.0"],
        ["CPU", "0.0250", "0.300"],
        ["speed-up", "12.00", "1.00"],
    ]


def test_a_methods_own_parameter_can_go_across():
    records = [trial({"name": "a", "w": w, "t": t}, 10 * w + t) for w in (1, 2) for t in (3, 4)]
    assert ["a", "(t", "=", "4)", "IT", "14", "24"] in lines(records, across="w")


@pytest.mark.parametrize("methods", [1, 4, 8])
def test_thirty_settings_make_one_table(methods):
    records = [trial(f"m{k}", problem={"name": f"p{p}"}) for p in range(30) for k in range(methods)]
    text = analysis.tabulate(frame(records), statistic="mean", speedup="m0").to_latex()
    assert text.count(r"\caption") == text.count(r"\begin{table}") + text.count(r"\begin{longtable}") == 1
    assert all(f"p{p} &" in text for p in range(30))


def test_the_iterations_of_one_block_method_compete_with_each_other_but_not_with_a_rivals():
    sweep = [trial({"name": "block", "w": w}, count, rows=50) for w, count in ((1, 30), (2, 20))]
    for records in (sweep, [*sweep, trial("other", 7, rows=9)]):
        text = analysis.tabulate(frame(records)).to_latex()
        assert r"IT & \textbf{20}" in text
        assert "IT & \\textbf{7}" not in text


def test_a_caption_calls_a_swept_method_and_a_problem_by_their_labels():
    methods = [{"name": "new.py:build", "label": "Ours", "beta": 5, "w": w} for w in (1, 2)]
    records = [trial(method, problem={"name": "model.py:build"}, problem_label="Plate") for method in methods]
    text = analysis.tabulate(frame(records)).to_latex()
    assert ".py" not in text
    assert "Problem: Plate" in text
    assert r"Ours: $\beta$ = 5" in text


@pytest.mark.parametrize(
    ("options", "message"),
    [({"statistic": "means"}, 'Did you mean "mean"'), ({"speedup": "olt"}, 'Did you mean "old"'),
     ({"across": "k_c"}, "not swept"), ({"order": ["neww"]}, 'Did you mean "new"'),
     ({"order": "new"}, "a list"), ({"labels": ["a"]}, "must map"),
     ({"labels": {"old": "new"}}, "two methods")],
)  # fmt: skip
def test_a_wrong_option_is_named(options, message):
    with pytest.raises(InputError, match=message):
        lines(two_methods(), **options)
