import chemistry
import circuit
import layout
import numpy as np
import pictures
import pytest
import tomography
from matplotlib.figure import Figure

import distributed_kaczmarz as dk
from distributed_kaczmarz.job import load_job
from distributed_kaczmarz.trial import run_trial


@pytest.mark.parametrize(
    ("model", "size"), [(circuit, {"side": 12}), (chemistry, {}), (tomography, {}), (layout, {"side": 4})]
)
def test_a_model_s_gradients_match_differences_of_its_residuals(model, size):
    rng = np.random.default_rng(0)
    system = model.build(rng, **size).system
    dk.check_gradient(system, rng.uniform(0.2, 2, system.n))


@pytest.mark.parametrize("name", ["circuit", "chemistry", "tomography", "ct", "power_flow"])
def test_a_bundled_job_s_first_trial_converges_in_its_own_copy_of_the_files(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    job = load_job(name)
    record = run_trial(job.trials[0], job.code)
    assert record["status"] == "converged", record["message"]


@pytest.mark.parametrize(
    ("draw", "size"),
    [
        (pictures.draw_circuit, {"side": 10}),
        (pictures.draw_chemistry, {}),
        (pictures.draw_tomography, {"side": 2}),
        (pictures.draw_ct, {"side": 16}),
        (pictures.draw_layout, {"side": 5}),
        (pictures.draw_power_flow, {"buses": 30}),
    ],
)
def test_every_panel_of_a_picture_has_data(draw, size):
    figure = Figure()
    draw(figure, **size)
    assert {axes.has_data() for axes in figure.axes} == {True}
