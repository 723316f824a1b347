"""The simultaneous methods of tomography: x ← x + ω T Aᵀ M (b − Ax), with diagonal T and M."""

import numpy as np

from ..solver import System
from ..solver.engine.state import VALUES, Run
from ..solver.inputs import checks
from ..solver.linalg.vectors import Array
from ..solver.method import FromSystem, Method, Rule
from ..solver.native import REALS, Struct, entry, inline
from .catalogue import method
from .linear_rows import LinearRows, add_row, linear_parts, over, row_of


@method(revision=1)
def sirt(relaxation: float = 1.0) -> Method:
    """The simultaneous iterative reconstruction technique: a step on all rows of a linear system at once.

    x ← x + ω T Aᵀ M (b − Ax). M holds the inverse sums of the magnitudes in A's rows, and T those of its
    columns. Where there is no root, x tends to the least-squares fit with the weights M.

    relaxation: ω. It converges for any below 2.

    >>> dk.solve(dk.System.linear([[2, 1], [1, 3]], [4, 7]), [0, 0], dk.methods.sirt()).x.round(6)
    array([1., 2.])
    """
    return _simultaneous(relaxation, FromSystem(_sirt_weights))


@method(revision=1)
def cimmino(relaxation: float = 1.0) -> Method:
    """Move to the mean of the projections onto all the rows of a linear system (Cimmino, 1938).

    x ← x + (ω / m) Σ (bᵢ − ⟨aᵢ, x⟩) aᵢ / ‖aᵢ‖². Where there is no root, x tends to the least-squares fit of
    the rows scaled to unit length.

    relaxation: ω. It converges for any below 2, and with many unknowns also for far larger ones.

    >>> dk.solve(dk.System.linear([[2, 1], [1, 3]], [4, 7]), [0, 0], dk.methods.cimmino()).x.round(6)
    array([1., 2.])
    """
    return _simultaneous(relaxation, FromSystem(_cimmino_weights))


def _simultaneous(relaxation: float, weights: FromSystem) -> Method:
    return Method(
        step=Rule(on_all_rows, checks.real_number("relaxation", relaxation, positive=True), weights)
    )


class DiagonalWeights(Struct):
    """Mᵢ = 1 / (first · second), in two factors as a square could overflow, and Tⱼ = 1 / by_column."""

    fields = {  # noqa: RUF012
        "A": LinearRows._numba_type_,
        "first": VALUES,
        "second": VALUES,
        "by_column": VALUES,
        "move": REALS,
    }


def _sirt_weights(system: System) -> DiagonalWeights:
    A = LinearRows.of(linear_parts(system, "sirt", "averaged_block")[0])
    (by_row, by_column), move = _sums(A), np.empty(system.n)
    return DiagonalWeights(A=A, first=by_row, second=np.ones(system.m), by_column=by_column, move=move)


def _cimmino_weights(system: System) -> DiagonalWeights:
    A = LinearRows.of(linear_parts(system, "cimmino", "averaged_block")[0])
    by_column, move = np.full(system.n, float(system.m)), np.empty(system.n)
    return DiagonalWeights(A=A, first=A.norms, second=A.norms, by_column=by_column, move=move)


@entry
def _sums(A: LinearRows) -> tuple[Array, Array]:
    by_row, by_column = np.zeros(len(A.norms)), np.zeros(A.n)
    for i in range(len(by_row)):
        columns, values = row_of(A, i)
        for k in range(len(values)):
            by_row[i] += abs(values[k])
            by_column[columns[k]] += abs(values[k])
    return by_row, by_column


@inline
def on_all_rows(run: Run, relaxation: float, weights: DiagonalWeights) -> None:
    residuals, move = run.all_residuals(), weights.move
    move[:] = 0.0
    for i in range(run.m):
        if residuals[i] != 0.0:
            add_row(weights.A, i, over(over(residuals[i], weights.first[i]), weights.second[i]), move)
            run.gradient_count += 1
    for j in range(run.n):
        move[j] = over(move[j], weights.by_column[j])
    run.move(-relaxation, move)
