import base64
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest
from fixtures.reports import real_write_report, report_on
from matplotlib import cycler, rc_context, rcParams
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text
from nbclient import NotebookClient
from synthetic import as_after_a_run, cell, frame, trial, write_results

from distributed_kaczmarz import InputError, analysis, load_results
from distributed_kaczmarz.analysis.figures.curves import convergence_panels
from distributed_kaczmarz.analysis.figures.styles import Looks, line_styles
from distributed_kaczmarz.analysis.study import Study

TESTS = Path(__file__).parents[1]


def lines(axes):
    return {line.get_label(): line for line in axes.lines}


def look(line):
    return line.get_color(), line.get_marker(), line.get_linestyle()


def sweep(methods, sizes=(10, 100)):
    return frame(
        [one for k, method in enumerate(methods, 1) for m in sizes
         for one in cell(method, [k * m, 2 * k * m, 3 * k * m], problem={"m": m})]
    )  # fmt: skip


def test_cost_is_drawn_at_the_medians_and_an_unsolved_cell_on_the_top_edge():
    records = [
        one
        for m, runs in [(40, [None]), (10, [1, 5, 9]), (20, [7])]
        for one in cell("a", runs, problem={"m": m})
    ]
    (axes,) = analysis.plot_cost(frame(records), "m", "iterations").axes
    np.testing.assert_equal(lines(axes)["a"].get_xydata(), [[10, 5], [20, 7], [40, np.nan]])
    (hollow,) = (line for line in axes.lines if line.get_markerfacecolor() == "white")
    assert hollow.get_xydata().tolist() == [[40, axes.get_ylim()[1]]]


def test_a_method_parameter_is_an_axis_too_and_a_method_without_it_is_a_level():
    records = [trial({"name": "nskm", "beta": beta}, 600 // beta) for beta in (1, 10, 100)] + [
        trial("nrk", 5)
    ]
    drawn = lines(analysis.plot_cost(frame(records), "beta", "iterations").axes[0])
    assert drawn["NSKM"].get_xydata().tolist() == [[1, 600], [10, 60], [100, 6]]
    assert set(drawn["NRK"].get_ydata()) == {5}


def test_a_convergence_line_ends_at_the_median_cost_and_the_tolerance():
    panels = analysis.plot_convergence(sweep(["a"]), "iterations").axes
    ends = [pd.DataFrame(lines(axes)["a"].get_xydata()).dropna().iloc[-1] for axes in panels]
    np.testing.assert_allclose(ends, [[20, 1e-6], [200, 1e-6]])
    assert [axes.get_title() for axes in panels] == ["m = 10", "m = 100"]


def test_published_figures_go_across_and_measured_ones_up():
    reference = pd.DataFrame({"m": [10, 100], "iterations": [25, 150]})
    (axes,) = analysis.plot_published(sweep(["a"]), reference).axes
    assert lines(axes)["a"].get_xydata().tolist() == [[25, 20], [150, 200]]


def test_the_papers_methods_keep_their_look_in_any_figure_and_selection():
    three, one = sweep(["mine", "psgd", "pskm"]), sweep(["pskm"])
    figures = [analysis.plot_profiles(three), analysis.plot_cost(three, "m"), analysis.plot_convergence(one)]
    assert len({look(lines(figure.axes[0])["PSKM"]) for figure in figures}) == 1


def test_twenty_methods_differ_even_without_colour():
    looks = line_styles(Looks({str(number): number for number in range(20)}, {})).values()
    assert len({(style["marker"], style["linestyle"]) for style in looks}) == 20


@pytest.mark.parametrize("methods", [[f"method number {k}" for k in range(20)], ["long name " * 12, "b"]])
def test_all_text_is_inside_the_figure_and_the_legend_covers_no_panel(methods):
    figure = analysis.plot_cost(sweep(methods), "m")
    FigureCanvasAgg(figure).draw()
    legends = [legend.get_window_extent() for legend in figure.legends]
    assert not any(legend.overlaps(axes.get_tightbbox()) for legend in legends for axes in figure.axes)
    assert all(figure.bbox_inches.contains(*corner) for corner in figure.get_tightbbox().corners())


def test_names_are_drawn_as_they_are():
    names = ["_hidden", r"$\broken{$", "a_b 5%&", "<b>"]
    figure = analysis.plot_profiles(sweep(names))
    FigureCanvasAgg(figure).draw()
    assert [text.get_text() for text in figure.legends[0].get_texts()] == names


def test_a_crowd_of_methods_is_drawn_a_few_at_a_time_with_the_best_first():
    figure = analysis.plot_profiles(sweep([f"m{k}" for k in range(20)]).iloc[::-1])
    named = [[text.get_text() for text in axes.get_legend().get_texts()] for axes in figure.axes]
    assert named == [[f"m{k}" for k in range(start, min(start + 7, 20))] for start in (0, 7, 14)]
    assert [len(axes.lines) for axes in figure.axes] == [20] * 3


def test_work_goes_up_and_the_error_reached_across():
    (axes,) = analysis.plot_work_precision(frame([trial("a", 100, rows=5)])).axes
    assert lines(axes)["a"].get_xydata()[-1].tolist() == [1e-6, 1000]


def test_a_metric_that_goes_below_zero_gets_a_linear_axis():
    trials = frame([trial(problem={"m": m}, metrics={"decades": np.log10}) for m in (10, 20)])
    along = analysis.plot_convergence(trials, "iterations", "decades").axes[0]
    at_the_end = analysis.plot_cost(trials, "m", "decades").axes[0]
    for axes in (along, at_the_end):
        assert (axes.get_yscale(), axes.get_ylabel()) == ("linear", "decades")
        assert lines(axes)["PSKM"].get_ydata()[-1] == pytest.approx(-6)


def test_figures_and_tables_show_in_a_fresh_notebook():
    source = """
import distributed_kaczmarz as dk
from synthetic import frame, trial
trials = frame([trial("<i>")])
display(dk.analysis.tabulate(trials))
dk.analysis.plot_convergence(trials)
"""
    book = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(source)])
    NotebookClient(book, kernel_name="python3", resources={"metadata": {"path": TESTS}}).execute()
    table, figure = (output.data for output in book.cells[0].outputs if "data" in output)
    assert "&lt;i&gt;</th>" in table["text/html"]
    assert "<td>100</td>" in table["text/html"]
    assert base64.b64decode(figure["image/png"]).startswith(b"\x89PNG")


def test_a_figure_whose_results_changed_or_whose_file_is_damaged_is_drawn_again(tmp_path):
    path = tmp_path / "report/main-convergence.pdf"
    write_results(tmp_path, [trial()])
    real_write_report(as_after_a_run(tmp_path))
    first = path.read_bytes()
    path.write_bytes(first[:-1])
    report_on(tmp_path)
    assert path.read_bytes() == first
    write_results(tmp_path, [trial(iterations=7)])
    real_write_report(as_after_a_run(tmp_path))
    assert path.read_bytes() != first


PLOTS = {
    "convergence": lambda trials, **options: analysis.plot_convergence(trials.query("m == 10"), **options),
    "precision": lambda trials, **options: analysis.plot_work_precision(trials.query("m == 10"), **options),
    "cost": lambda trials, **options: analysis.plot_cost(trials, "m", **options),
    "profiles": analysis.plot_profiles,
    "published": lambda trials, **options: analysis.plot_published(
        trials, pd.DataFrame({"iterations": [9]}), **options
    ),
}


@pytest.mark.parametrize("plot", PLOTS.values(), ids=PLOTS)
def test_a_figure_goes_on_the_users_axes_with_their_labels_and_order(plot):
    figure = Figure()
    mine, other = figure.subplots(2)
    assert plot(sweep("abc"), ax=mine, labels={"a": r"new $\beta$"}, order=["c", "a"]) is figure
    assert [text.get_text() for text in mine.get_legend().get_texts()] == ["c", r"new $\beta$", "b"]
    assert (figure.axes, len(other.lines)) == ([mine, other], 0)


def test_too_few_axes_are_refused():
    with pytest.raises(InputError, match=r"need 2 panels \(m = 10; m = 100\)"):
        analysis.plot_convergence(sweep("a"), ax=Figure().subplots())


@pytest.mark.parametrize("plot", PLOTS.values(), ids=PLOTS)
def test_a_figure_takes_the_users_rc_params_and_leaves_them_alone(plot):
    style = {"font.size": 11, "font.family": "serif", "figure.figsize": (4, 3), "lines.linewidth": 3}
    with rc_context(style | {"axes.prop_cycle": cycler(color=["red", "blue"])}):
        before = dict(rcParams)
        figure = plot(sweep("ab"))
        assert dict(rcParams) == before
    figure.draw_without_rendering()
    (axes,) = figure.axes
    texts = [axes.xaxis.label, *axes.get_yticklabels(), *figure.legends[0].get_texts()]
    assert {(text.get_fontsize(), *text.get_fontfamily()) for text in texts} == {(11, "serif")}
    assert figure.get_size_inches().tolist() == [4, 3]
    assert (lines(axes)["b"].get_color(), lines(axes)["b"].get_linewidth()) == ("blue", 3)


@pytest.mark.parametrize("plot", PLOTS.values(), ids=PLOTS)
def test_a_figure_of_one_panel_fits_a_journals_column(plot):
    figure = plot(sweep([f"method number {k}" for k in range(5)]))
    FigureCanvasAgg(figure).draw()
    assert figure.get_figwidth() == 3.3
    assert all(figure.bbox_inches.contains(*corner) for corner in figure.get_tightbbox().corners())
    assert min(text.get_fontsize() for text in figure.findobj(Text) if text.get_text()) >= 8


@pytest.mark.parametrize(
    ("slower", "xscale", "expected"),
    [(500, None, "linear"), (50_000, None, "log"), (50_000, "linear", "linear"), (500, "log", "log")],
)
def test_convergence_has_a_linear_axis_where_the_lengths_allow_it(slower, xscale, expected):
    trials = frame([trial("a", 100), trial("b", slower)])
    (axes,) = analysis.plot_convergence(trials, "iterations", xscale=xscale).axes
    assert (axes.get_xscale(), axes.get_yscale()) == (expected, "log")
    k, error = lines(axes)["a"].get_data()
    np.testing.assert_allclose(error, 1e-6 ** (k / 100))
    assert k[0] == (0 if expected == "linear" else 1)


def test_a_method_keeps_its_look_when_others_are_filtered_out_or_it_is_renamed(tmp_path):
    methods = ["a", {"name": "b", "beta": 1}, {"name": "b", "beta": 2}, "c"]
    write_results(tmp_path, [*map(trial, methods)])
    trials = load_results(tmp_path)
    everyone = {name: look(line) for name, line in lines(analysis.plot_convergence(trials).axes[0]).items()}
    some = trials[trials["label"].isin(["b (β = 2)", "c"])]
    drawn = lines(analysis.plot_convergence(some, labels={"c": "d"}, order=["c"]).axes[0])
    assert [look(drawn["b"]), look(drawn["d"])] == [everyone["b (β = 2)"], everyone["c"]]
    assert len(set(everyone.values())) == 4


def test_the_reports_bound_has_the_largest_rate_of_the_instances():
    records = [
        trial(repeat=k, metrics={"rate": lambda error, k=k: 0 * error + 0.9 - k / 10}) for k in range(3)
    ]
    (panel,) = convergence_panels(Study.of(frame(records), bound="rate"), "iterations")
    assert panel.series[-1].label == "bound"
    np.testing.assert_allclose(panel.series[-1].y, 0.9 ** panel.series[-1].x)
