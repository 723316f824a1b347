import base64
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import psutil
import pytest
from matplotlib import rc_context
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text
from nbclient import NotebookClient
from synthetic import cell, frame, trial

from distributed_kaczmarz import analysis
from distributed_kaczmarz.analysis.figures import rendering
from distributed_kaczmarz.analysis.figures.chart import Axis, Chart, Panel, Series
from distributed_kaczmarz.analysis.figures.styles import styles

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
    looks = styles([*map(str, range(19)), "PSGD"]).values()
    assert len({(style["marker"], style["linestyle"]) for style in looks}) == 20


@pytest.mark.parametrize("methods", [[f"method number {k}" for k in range(20)], ["long name " * 12, "b"]])
def test_all_text_is_inside_the_figure_and_the_legend_covers_no_panel(methods):
    figure = analysis.plot_cost(sweep(methods), "m")
    FigureCanvasAgg(figure).draw()
    legends = [legend.get_window_extent() for legend in figure.legends]
    assert not any(legend.overlaps(axes.get_tightbbox()) for legend in legends for axes in figure.axes)
    assert all(figure.bbox_inches.contains(*corner) for corner in figure.get_tightbbox().corners())


def test_names_are_drawn_as_they_are_whatever_the_users_settings():
    names = ["_hidden", r"$\broken{$", "a_b 5%&", "<b>"]
    with rc_context({"text.usetex": True}):
        figure = analysis.plot_profiles(sweep(names))
    FigureCanvasAgg(figure).draw()
    assert [text.get_text() for text in figure.legends[0].get_texts()] == names
    assert not any(text.get_usetex() for text in figure.findobj(Text))


def test_a_crowd_of_methods_is_drawn_a_few_at_a_time_with_the_best_first():
    figure = analysis.plot_profiles(sweep([f"m{k}" for k in range(20)]).iloc[::-1])
    named = [[text.get_text() for text in legend.get_texts()] for legend in figure.legends]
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


def rendered(heights, earlier=()):
    axis = Axis("x", (1, 10))
    charts = {
        name: Chart([Panel("", axis, axis, [Series("a", "joined", np.array([2, 9]), np.array([2, k]))])], 1)
        for name, k in heights.items()
    }
    with rendering.rendering(charts, styles("a"), dict(earlier)) as finish:
        return {
            f"{name}.{kind}": image for name, images in finish().items() for kind, image in images.items()
        }


@pytest.fixture(scope="module")
def two_charts():
    return rendered({"low": 3, "high": 8})


@pytest.mark.parametrize("python", [None, "/bin/false", "/nowhere"], ids=["works", "fails", "cannot start"])
def test_another_process_changes_no_picture(monkeypatch, python, two_charts):
    monkeypatch.setattr(rendering, "_needs_process", lambda panels: True)
    if python:
        monkeypatch.setattr("sys.executable", python)
    else:
        monkeypatch.setattr(rendering, "render", None)
    with rendering.renderer_ready():
        found = rendered({"low": 3, "high": 8})
    assert found["low.png"] == two_charts["low.png"] != two_charts["high.png"] == found["high.png"]


def test_a_process_that_is_not_needed_after_all_is_ended(monkeypatch):
    monkeypatch.setattr(rendering, "_needs_process", lambda panels: True)
    before = set(psutil.Process().children())
    with rendering.renderer_ready():
        (started,) = set(psutil.Process().children()) - before
    assert not started.is_running()


def test_only_a_chart_that_changed_or_whose_file_is_damaged_is_drawn_again(monkeypatch, two_charts):
    monkeypatch.setattr(rendering, "render", lambda *task: {"png": b"new"})
    assert rendered({"low": 3, "high": 8}, two_charts) == two_charts
    changed = rendered({"low": 4, "high": 8}, two_charts)
    assert (changed["low.png"], changed["high.png"]) == (b"new", two_charts["high.png"])
    assert rendered({"low": 3}, two_charts | {"low.pdf": two_charts["low.pdf"][:-1]}) == {"low.png": b"new"}
