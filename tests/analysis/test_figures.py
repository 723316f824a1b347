import numpy as np
import pandas as pd
import pytest
from matplotlib import rc_context
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text
from synthetic import cell, frame, trial

from distributed_kaczmarz import analysis
from distributed_kaczmarz.analysis.figures import rendering
from distributed_kaczmarz.analysis.figures.chart import Axis, Chart, Panel, Series
from distributed_kaczmarz.analysis.figures.styles import styles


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
    legend = figure.legends[0].get_window_extent()
    assert not any(legend.overlaps(axes.get_tightbbox()) for axes in figure.axes)
    assert all(figure.bbox_inches.contains(*corner) for corner in figure.get_tightbbox().corners())


def test_names_are_drawn_as_they_are_whatever_the_users_settings():
    names = ["_hidden", r"$\broken{$", "a_b 5%&", "<b>"]
    with rc_context({"text.usetex": True}):
        figure = analysis.plot_profiles(sweep(names))
    FigureCanvasAgg(figure).draw()
    assert [text.get_text() for text in figure.legends[0].get_texts()] == names
    assert not any(text.get_usetex() for text in figure.findobj(Text))


@pytest.mark.parametrize("python", [None, "/bin/false"], ids=["helper", "broken helper"])
def test_helper_processes_change_no_picture(monkeypatch, python):
    axis = Axis("x", (1, 10))
    charts = {
        str(k): Chart([Panel("", axis, axis, [Series("a", "joined", np.array([2, 9]), np.array([2, k]))])], 1)
        for k in (3, 8)
    }
    with rendering.Rendering(charts, styles("a")) as alone:
        expected = alone.finish()
    monkeypatch.setattr(rendering, "_PANELS_A_PROCESS", 1)
    if python:
        monkeypatch.setattr("sys.executable", python)
    with rendering.Rendering(charts, styles("a")) as shared:
        found = shared.finish()
    assert [images["png"] for images in found.values()] == [images["png"] for images in expected.values()]
    assert found["3"]["png"] != found["8"]["png"]
