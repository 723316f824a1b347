"""Sweeps over a method's parameters, tied sizes, and formulas."""

import re

import numpy as np
import pytest
from fixtures.reports import report_on
from synthetic import frame, trial, write_results

from distributed_kaczmarz import InputError, analysis


def bowl(omegas=range(9), thetas=range(7)):
    """Least at omega = 5 and theta = 2, and unsolved at omega = 8."""
    return [
        trial(
            {"name": "mine.py:new", "label": "New", "omega": w, "theta": t},
            None if w == 8 else 10 + (w - 5) ** 2 + (t - 2) ** 2,
            rows=9,
        )
        for w in omegas
        for t in thetas
    ]


def findings(folder, records):
    write_results(folder, records)
    page = (report_on(folder) / "index.html").read_text()
    return page, " ".join(re.findall("<li>(.*?)</li>", page))


def test_a_map_has_each_cost_in_its_place_and_marks_the_best_and_the_unsolved():
    axes = analysis.plot_map(frame([*bowl(), trial("rival")]), "omega", "theta", "iterations").axes[0]
    theta, omega = np.mgrid[:7, :9]
    expected = np.where(omega == 8, np.nan, 10 + (omega - 5) ** 2 + (theta - 2) ** 2)
    np.testing.assert_equal(axes.collections[0].get_array().filled(np.nan), expected)
    marks = {line.get_label(): line.get_xydata().tolist() for line in axes.lines}
    assert marks == {"best": [[5, 2]], "unsolved": [[8, t] for t in range(7)]}


def test_a_map_needs_two_swept_parameters():
    with pytest.raises(InputError, match='no swept axis "theta"'):
        analysis.plot_map(frame(bowl(thetas=[1])), "omega", "theta")


def test_a_page_opens_with_the_map_of_a_sweep_and_ranks_only_its_best_point(tmp_path):
    page, found = findings(tmp_path, [*bowl(), trial("rival", 30)])
    ranking = page.partition('id="ranking"')[2].partition("</section>")[0]
    assert re.findall('<th scope="row">([^<]+)', ranking) == ["New (omega = 5, theta = 2)", "rival"]
    assert "chosen on these same runs" in ranking
    assert re.search(r'href="(.*?)\.pdf"', page)[1] == "main-map-iterations"
    assert "the best is omega = 5, theta = 2, with a median of 10." in found
    assert "Of the points, 7 are unsolved" in found


def test_findings_name_every_method_and_give_no_exponent_from_two_sizes(tmp_path):
    records = [
        trial(f"m{k}", None if m == 20 and k else m, problem={"m": m}) for k in range(9) for m in (10, 20)
    ]
    _, found = findings(tmp_path, records)
    assert all(f"m{k} solves 1 of 2" in found for k in range(1, 9))
    assert " more" not in found
    assert "exponent" not in found


@pytest.mark.parametrize("formulas", [None, {"problem": {"n": "m/2"}}], ids=["listed", "formula"])
@pytest.mark.parametrize(("axis", "sizes"), [("m", [40, 80, 160]), ("n", [20, 40, 80])])
def test_tied_sizes_make_one_line_and_one_exponent(formulas, axis, sizes):
    trials = frame(
        [trial("a", m * m, problem={"m": m, "n": m // 2}, formulas=formulas) for m in (40, 80, 160)]
    )
    (axes,) = analysis.plot_cost(trials, axis, "iterations").axes
    assert [line.get_xdata().tolist() for line in axes.lines if line.get_label() == "a"] == [sizes]
    assert analysis.fit_growth(trials, axis, "iterations")["exponent"].tolist() == pytest.approx([2])


def test_two_formulas_for_a_size_make_two_lines():
    records = [
        trial("a", m**k, problem={"m": m, "n": m // k}, formulas={"problem": {"n": f"m/{k}"}})
        for k in (1, 2)
        for m in (40, 80, 160)
    ]
    assert analysis.fit_growth(frame(records), "m", "iterations")["exponent"].tolist() == pytest.approx(
        [1, 2]
    )
    titles = [axes.get_title() for axes in analysis.plot_cost(frame(records), "m").axes]
    assert titles == ["n = m/1", "n = m/2"]


def test_a_formula_is_one_method_even_where_it_equals_a_number():
    tied = {"formulas": {"method": {"beta": "m/10"}}}
    records = [
        trial({"name": "nskm", "beta": beta}, problem={"m": m}, **options)
        for m in (100, 200)
        for beta, options in ((m // 10, tied), (10, {}))
    ]
    assert analysis.summarize(frame(records))[["label", "beta"]].to_numpy().tolist() == [
        ["NSKM (β = m/10)", 10], ["NSKM (β = 10)", 10], ["NSKM (β = m/10)", 20], ["NSKM (β = 10)", 10],
    ]  # fmt: skip
