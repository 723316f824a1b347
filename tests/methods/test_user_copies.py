"""The built-in rules use only what `run` offers, so a user's copy takes the same steps."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from release import pinned

import distributed_kaczmarz as dk

ROOT = Path(__file__).parents[2]
copy_method = runpy.run_path(ROOT / "benchmarks" / "rule_copier.py")["copy_method"]

ROW_METHODS = {
    name: pinned.variants(builder)[0] for name, builder in pinned.OURS.items() if builder.is_row_method
} | {
    name: builder(**parameters) for name, (builder, parameters) in pinned.OPTIONS.items() if parameters
}  # fmt: skip


def outcome(result):
    return result.x.tolist(), result.residual_count, result.gradient_count, result.projection_count


@pytest.mark.parametrize("name", ROW_METHODS)
def test_a_copy_in_plain_python_has_the_same_bits(name):
    # In plain Python, `run` has nothing private, and the copy's file imports nothing of the package.
    method = ROW_METHODS[name]
    problem = dk.Problem(pinned.SYSTEMS["linear dense"], pinned.X0)
    if name in ("nbk", "rnbk"):
        problem = dk.problems.linear_on_simplex(np.random.default_rng(0), 10, 16)
    elif method.projection is not None:
        problem = dk.Problem(problem.system, problem.x0, constraints=pinned.SETS["all"])
    built_in = dk.solve(problem, method=method, max_iter=40, seed=3)
    copied = dk.solve(problem, method=copy_method(method, "", ""), max_iter=40, seed=3, compiled=False)
    assert built_in.gradient_count > 1
    assert outcome(copied) == outcome(built_in)


def pair(run, delta):
    run.accelerated_pair(run.random_set(), run.random_set(), delta)


def by_squares(run):
    f = run.all_residuals()
    i = run.random_choice(f**2)
    return i, f[i]


@pytest.mark.parametrize(
    ("own", "built_in"),
    [
        (dk.Method(dk.APSKM().rows, projection=dk.Rule(pair, 1e-10)), dk.APSKM()),
        (dk.Method(by_squares, projection=dk.PSKM().projection), None),
    ],
    ids=["apskm", "nrk"],
)
def test_a_compiled_rule_of_ones_own_has_the_same_bits(own, built_in):
    built_in = built_in or dk.Method(dk.NRK().rows, projection=dk.PSKM().projection)
    problem = dk.problems.powell(None, 1200)
    sets = dk.problems.uniform(np.random.default_rng(0), problem, 20, 0.5)
    first, second = (dk.solve(problem, None, method, sets, max_iter=300) for method in (own, built_in))
    assert outcome(first) == outcome(second)


def test_the_manual_lists_all_that_run_offers():
    offered = []
    dk.solve(
        pinned.LINE, [0], dk.Method(step=lambda run: offered.extend(dir(run))), max_iter=1, compiled=False
    )
    manual = (ROOT / "docs" / "own-method.md").read_text().partition("## What `run` offers")[2]
    assert len(offered) > 30
    assert [name for name in offered if f"`run.{name}`" not in manual and f"`run.{name}(" not in manual] == []
