"""The sparse direct solvers and their parts, beside NumPy and SciPy."""

import gc
import weakref

import numpy as np
import pytest
from auto.test_linear_solvers import compressed, damped, subproblem
from engineering_problems import cavity
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from scipy.sparse.linalg import splu

import distributed_kaczmarz as dk
from distributed_kaczmarz.solver.linalg import interface
from distributed_kaczmarz.solver.linalg.choice import LinearSolver
from distributed_kaczmarz.solver.linalg.interface import Subproblem, Unsuitable, no_time_limit
from distributed_kaczmarz.solver.linalg.refinement import solve_with_refinement
from distributed_kaczmarz.solver.linalg.sparse import elimination
from distributed_kaczmarz.solver.linalg.sparse.cholesky import SparseCholesky
from distributed_kaczmarz.solver.linalg.sparse.lu import SparseLU
from distributed_kaczmarz.solver.linalg.sparse.matching import match_rows_to_columns
from distributed_kaczmarz.solver.linalg.sparse.minimum_degree import order_by_minimum_degree
from distributed_kaczmarz.solver.linalg.sparse.structure import (
    adjacency_graph,
    bordered_gram_matrix,
    drop_zeros,
    transpose,
)
from distributed_kaczmarz.solver.linalg.sparse.supernodes import analyse_pattern


def listed(A):
    return drop_zeros(compressed(sparse.csr_array(A)), A.shape[1])


def scattered(rng, m, n, each=3):
    places = np.repeat(np.arange(m), each), rng.integers(0, n, m * each)
    return sparse.csr_array((rng.standard_normal(m * each), places), shape=(m, n))


def mesh(*sides):
    lines = [sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(k, k)) for k in sides]
    while len(lines) > 1:
        lines.append(sparse.kronsum(lines.pop(), lines.pop()))
    return sparse.csr_array(lines[0])


def solved(solver, A, r, damping=0.0):
    problem = subproblem(sparse.csr_array(A), damping)
    assert 0 < solver.analyse(problem, no_time_limit) < np.inf
    u, trusted = solve_with_refinement(
        problem, solver.factor(problem, no_time_limit), r / np.linalg.norm(r), 0.0, no_time_limit
    )
    assert trusted
    return u * np.linalg.norm(r)


def fill(A, order):
    options = {"permc_spec": "NATURAL", "diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    return splu(sparse.csc_array(A[order][:, order]), **options).L.nnz


@pytest.mark.parametrize("sides", [(500,), (40, 40), (10, 10, 10)])
def test_the_order_leaves_about_as_little_fill_as_superlus(rng, sides):
    shuffle = rng.permutation(np.prod(sides))
    A = mesh(*sides)[shuffle][:, shuffle]
    order = order_by_minimum_degree(adjacency_graph(listed(A)), np.inf, no_time_limit).order
    assert sorted(order) == list(range(len(shuffle)))
    theirs = splu(sparse.csc_array(A), permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True})
    assert fill(A, order) < 1.15 * theirs.L.nnz


def test_a_full_row_and_column_cost_neither_fill_nor_time():
    A = sparse.lil_array(mesh(20_000))
    A[7], A[:, 7] = 1.0, 1.0
    ordering = order_by_minimum_degree(adjacency_graph(listed(A)), np.inf, no_time_limit)
    assert ordering.order[-1] == 7
    assert ordering.cost < 100 * A.nnz
    assert analyse_pattern(listed(A), np.inf, no_time_limit)[0].panel_ptr[-1] < 5 * 20_000


def test_the_supernodes_hold_the_factor_and_little_more():
    A = mesh(25, 25)
    pattern, _ = analyse_pattern(listed(A), np.inf, no_time_limit)
    order, held = np.argsort(pattern.new_index), np.zeros(A.shape, bool)
    for s in range(len(pattern.first_columns) - 1):
        rows = pattern.row_indices[pattern.row_ptr[s] : pattern.row_ptr[s + 1]]
        held[rows, pattern.first_columns[s] : pattern.first_columns[s + 1]] = True
    needed = np.linalg.cholesky(A[order][:, order].toarray()) != 0
    assert held[needed].all()
    assert np.tril(held).sum() < 1.2 * needed.sum()


def test_the_matching_has_nearly_the_largest_product(rng):
    A = (scattered(rng, 200, 200) + sparse.eye_array(200) / 1e3).toarray()[rng.permutation(200)]
    logarithms = np.log(np.abs(A), where=A != 0, out=np.full(A.shape, -1e9))
    owners = match_rows_to_columns(listed(A), no_time_limit)
    assert sorted(owners) == list(range(200))
    best = logarithms[linear_sum_assignment(logarithms, maximize=True)].mean()
    assert logarithms[owners, np.arange(200)].mean() > best - 0.1


def test_a_singular_pattern_has_no_matching():
    assert match_rows_to_columns(listed(np.array([[1.0, 0, 0], [2, 0, 0], [1, 1, 1]])), no_time_limit) is None


def test_the_normal_matrix_keeps_marked_rows_as_a_border(rng):
    A, border = scattered(rng, 30, 12).toarray(), np.arange(30) % 13 == 0
    K = bordered_gram_matrix(listed(A), transpose(listed(A), 12), border, np.inf, no_time_limit)
    expected = np.block([[A[~border].T @ A[~border], A[border].T], [A[border], -np.eye(3)]])
    assert sparse.csr_array(K[::-1]).toarray() == pytest.approx(np.tril(expected))


@pytest.mark.parametrize("n", [1, 2, 9, 70, 300])
def test_lu_solves_square_systems_with_zero_diagonals_and_shuffled_rows_and_columns(rng, n):
    for each in 1, 4, 40:
        A = scattered(rng, n, n, each) + sparse.diags_array(rng.uniform(1, 2, n))
        A, r = A.toarray()[rng.permutation(n)][:, rng.permutation(n)], rng.standard_normal(n)
        assert solved(SparseLU(matched=True), A, r) == pytest.approx(np.linalg.solve(A, r))


def test_lu_solves_a_saddle_point(rng):
    B = sparse.eye_array(100, 400, k=3) + scattered(rng, 100, 400)
    A, r = sparse.block_array([[mesh(20, 20), B.T], [B, None]]).toarray(), rng.standard_normal(500)
    with pytest.raises(Unsuitable):
        solved(SparseLU(matched=False), A, r)
    assert solved(SparseLU(matched=True), A, r) == pytest.approx(np.linalg.solve(A, r))


@pytest.mark.parametrize("damping", [0.0, 1e-6, 2.0])
@pytest.mark.parametrize("shape", [(300, 90), (90, 300), (120, 120), (1, 5), (5, 1)])
@pytest.mark.parametrize("full", [0, 3])
def test_cholesky_solves_any_shape_with_full_rows_and_columns_too(rng, shape, damping, full):
    A, r = (scattered(rng, *shape) + 3 * sparse.eye_array(*shape)).toarray(), rng.standard_normal(shape[0])
    A[:full], A[:, :full] = rng.standard_normal(A[:full].shape), rng.standard_normal(A[:, :full].shape)
    assert solved(SparseCholesky(1e-12), A, r, damping) == pytest.approx(damped(A, r, damping), abs=1e-8)


@pytest.mark.parametrize("shape", [(300, 90), (90, 300)])
def test_cholesky_gives_the_shortest_solution_where_the_rank_is_deficient(rng, shape):
    A = (scattered(rng, shape[0], 60) @ scattered(rng, shape[1], 60).T).toarray()
    r = rng.standard_normal(shape[0])
    u, expected = solved(SparseCholesky(1e-12), A, r), np.linalg.lstsq(A, r)[0]
    assert A @ u == pytest.approx(A @ expected, abs=1e-7)
    assert np.linalg.norm(u) < 1.2 * np.linalg.norm(expected)


def test_an_analysis_serves_later_matrices_until_one_does_not_fit(rng, monkeypatch):
    analyses, solver, r = [], SparseLU(matched=False), rng.standard_normal(400)
    monkeypatch.setattr(
        elimination, "analyse_pattern", lambda *given: analyses.append(1) or analyse_pattern(*given)
    )
    whole = mesh(20, 20).toarray()
    fewer = whole * (rng.random(whole.shape) < 0.8) + np.eye(400)
    for A, count in (whole, 1), (2 * whole, 1), (fewer, 1), (whole + np.eye(400, k=133), 2):
        assert solved(solver, A, r) == pytest.approx(np.linalg.solve(A, r))
        assert len(analyses) == count


def test_a_long_factorisation_checks_the_time_on_its_way(rng):
    A, r = mesh(22, 22, 22), rng.standard_normal(22**3)
    solver, problem = SparseLU(matched=False), subproblem(A)
    cost = solver.analyse(problem, no_time_limit)
    checks = []
    solver.factor(problem, lambda: checks.append(None))
    assert len(checks) >= cost // 4e7 > 0
    assert A @ solved(solver, A, r) == pytest.approx(r)


def test_factors_that_would_be_too_large_are_refused_and_iterations_go_on(rng, monkeypatch):
    monkeypatch.setattr(interface, "_ALWAYS_ALLOWED_ENTRIES", 0)
    A = scattered(rng, 3000, 3000) + 2 * sparse.eye_array(3000)
    assert SparseLU(matched=False).analyse(subproblem(A), no_time_limit) == np.inf
    solver, r = LinearSolver(True), rng.standard_normal(3000)
    assert np.linalg.norm(A @ solver.solve(subproblem(A), r, 1e-3) - r) < 0.7 * np.linalg.norm(r)
    assert not solver.factoring


def test_a_singular_square_matrix_falls_back_to_least_squares(rng):
    A = mesh(3000)
    A = sparse.csr_array(A - sparse.diags_array(A.sum(axis=1)))  # constants are free
    A = A[:, rng.permutation(3000)]
    solver, r = LinearSolver(True), rng.standard_normal(3000) + 1
    u = solver.solve(subproblem(A), r, 1e-12)
    assert solver.method == "sparse Cholesky"
    assert A @ u == pytest.approx(r - r.mean(), abs=1e-4)
    assert abs(u.mean()) < 1e-2 * np.abs(u).max()


def test_rows_and_unknowns_that_are_left_out_take_no_part(rng):
    J, r = mesh(20, 20), rng.standard_normal(400)
    weights, scales = (rng.uniform(1, 2, 400) * (rng.random(400) < share) for share in (0.9, 0.6))
    solver, problem = LinearSolver(False), Subproblem(compressed(J), weights, scales, 0.0)
    d = solver.solve(problem, r, 1e-12)
    assert d == pytest.approx(scales * damped(weights[:, None] * J.toarray() * scales, r, 0.0), abs=1e-8)


@pytest.mark.parametrize(
    ("sides", "method"), [((20_000,), "banded QR"), ((200, 200), "sparse LU"), ((20, 20, 20), "BiCGSTAB")]
)
def test_a_line_and_a_square_are_factored_and_a_cube_is_iterated(sides, method):
    solver, A = LinearSolver(True), mesh(*sides)
    r = np.ones(A.shape[0])
    assert A @ solver.solve(subproblem(A), r, 1e-7) == pytest.approx(r, abs=1e-4)
    assert solver.method == method


def test_a_tall_band_is_solved_even_where_its_normal_equations_are_singular_to_rounding():
    A, x = sparse.vstack([mesh(2000) @ mesh(2000)] * 2, format="csr"), np.sin(np.linspace(0, 9, 2000))
    assert LinearSolver(False).solve(subproblem(A), A @ x, 0.0) == pytest.approx(x, abs=1e-3)


def test_a_subproblem_and_its_factors_are_freed_without_the_garbage_collector():
    problem = subproblem(mesh(200, 200))
    alive, _ = weakref.ref(problem), gc.disable()
    try:
        LinearSolver(True).solve(problem, np.ones(200**2), 1e-9)
        del problem
        assert alive() is None
    finally:
        gc.enable()


def test_newtons_steps_solve_a_cavity_although_its_residual_first_rises():
    fun, jac, x0 = cavity(None, 32, reynolds=700)
    result = dk.solve(dk.System.from_vector(len(x0), len(x0), fun, jac), x0, dk.Auto(), max_iter=12)
    assert result.success
    assert np.abs(fun(result.x)).max() <= 1e-8


def test_the_factors_of_a_step_are_freed_before_the_next_are_made(monkeypatch):
    side = 40
    line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    laplacian = sparse.csr_array(sparse.kronsum(line, line))
    load = 6 / (side + 1) ** 2
    bratu = dk.System.from_vector(
        side**2,
        side**2,
        lambda u: laplacian @ u - load * np.exp(u),
        lambda u: laplacian - sparse.diags_array(load * np.exp(u)),
    )
    factored = weakref.WeakSet()
    still_held = []
    factor = SparseLU.factor

    def counting_factor(self, problem, check_time):
        still_held.append(len(factored))
        factored.add(problem)
        return factor(self, problem, check_time)

    monkeypatch.setattr(SparseLU, "factor", counting_factor)
    assert dk.solve(bratu, np.zeros(side**2), dk.Auto()).success
    assert len(still_held) > 1
    assert not any(still_held)
