"""The typed views of a trial's JSON, which all the trials of a process share."""

import json
import pickle

import pytest
from fixtures.jobs import trials_of

from distributed_kaczmarz.job import load_job
from distributed_kaczmarz.store.schema import TRIALS
from distributed_kaczmarz.trial import StoredRow, run_trial
from distributed_kaczmarz.trial.part import parse_row_parameters
from distributed_kaczmarz.trial.witness import Probe, Witness


def test_a_part_shows_its_name_parameters_and_requests(small):
    cell = trials_of(small(methods={"name": "nskm", "beta": {"best_of": [1, 2]}}))[0].cell
    assert (cell.problem.name, cell.problem.parameters["m"]) == ("exponential", 20)
    assert (cell.constraints.is_absent, cell.constraints.name, cell.constraints.parameters) == (True, "", {})
    assert cell.method.tuning_requests == {"beta": {"best_of": [1, 2], "by": "work", "pilots": 3}}
    assert cell.choose({"beta": 2}).method.parameters["beta"] == 2


def test_a_rows_parameters_read_back_as_the_parts_of_its_trial(small):
    trial = trials_of(small(methods={"name": "nskm", "label": "Ours"}, start={"normal": 0.5}))[0]
    cell = trial.cell
    stored = parse_row_parameters(trial.parameters)
    assert [part.text for part in stored[:3]] == [part.text for part in cell.parts]
    assert (stored.method.label, stored.stop, stored.start) == ("Ours", cell.stop, cell.start)
    assert cell.start_deviation == 0.5


def test_using_the_views_changes_neither_the_trial_nor_its_pickle(small):
    trial = trials_of(small())[0]
    before = pickle.dumps(trial)
    trial.stop["rse"] = 1
    trial.cell.problem.as_dict()["m"] = 1
    with pytest.raises(TypeError):
        trial.cell.problem.parameters["m"] = 1
    assert (trial.stop["rse"], trial.cell.problem.as_dict()["m"]) == (1e-3, 20)
    assert pickle.dumps(trial) == before


def test_a_builder_that_modifies_its_arguments_does_not_affect_the_next_trial(small, write):
    model = """
        import distributed_kaczmarz as dk

        def build(rng, options):
            options["loads"].append(1)
            return dk.Problem(dk.System.linear([[1.0]], [len(options["loads"])]), [0.0])
    """
    problem = {"name": f"{write('model.py', model)}:build", "options": {"loads": [1]}}
    job = load_job(small(problem=problem, methods="nurk", stop={"max_iter": 0}))
    assert [run_trial(trial, job.code)["residual_norm"] for trial in job.trials] == [2, 2]


def test_the_type_of_a_row_has_the_columns_of_the_schema():
    assert set(StoredRow.__annotations__) == set(TRIALS.names)


def test_a_stored_witness_reads_as_probes_and_is_written_back_the_same():
    values = {"x0": [1.0, 0.5], "f at near x0": [], 'the metric "error at 0" at end': [2.0, -1.0]}
    text = json.dumps({"end": [0.25], "values": values})
    witness = Witness.from_json(text)
    expected = [Probe("x0"), Probe("f", "near x0"), Probe('the metric "error at 0"', "end")]
    assert (list(witness.summaries), witness.to_json()) == (expected, text)
