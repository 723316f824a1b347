"""How late a stop on `tol` or a norm comes, and what its checks cost a whole call, beside the last release.

Each version runs in a process of its own, which is this file as a program. The two take turns at each seed.
"""

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
from bundled_models import ct
from last_release import both_versions
from timing import print_header, print_row

import distributed_kaczmarz as dk

SEEDS = 21


class Case(NamedTuple):
    name: str
    problem: dk.Problem
    method: dk.Method
    stop: dict[str, Any]


def cases() -> Iterator[Case]:
    methods = {"NURK": dk.NURK(), "NSKM(10)": dk.NSKM(10), "NRK": dk.NRK()}
    for m, n, is_python in (1000, 50, False), (20000, 100, False), (200, 20, True), (1000, 50, True):
        rng = np.random.default_rng(0)
        A = rng.standard_normal((m, n))
        b = A @ rng.standard_normal(n)
        noise = 0.01 * rng.standard_normal(m)
        stops: list[tuple[str, np.ndarray, dict[str, Any]]] = [
            ("tol", b, {"tol": 1e-8}),
            ("a norm", b, {"relative_residual": 1e-6}),
            ("1.9 × the noise", b + noise, {"residual_norm": 1.9 * np.linalg.norm(noise)}),
        ]
        for rule, rhs, stop in stops:
            system = python_rows(A, rhs) if is_python else dk.System.linear(A, rhs)
            size = f"{m} × {n}, in Python" if is_python else f"{m} × {n}"
            for name, method in methods.items():
                if name != "NRK" or (m == 1000 and not is_python):
                    yield Case(f"{size}, {name}, to {rule}", dk.Problem(system, np.zeros(n)), method, stop)

    scan = ct.build(np.random.default_rng(0), beam="parallel", side=64, noise=0.03)
    yield Case(
        "CT of 64² pixels, sweeps, to the noise",
        scan,
        dk.methods.cyclic(0.4, decay=0.3),
        {"residual_norm": 1.1},
    )


def python_rows(A: np.ndarray, b: np.ndarray) -> dk.System:
    m, n = A.shape
    return dk.System(m, n, lambda i, x: A[i] @ x - b[i], lambda i, x: A[i])


def first_iteration_that_meets(case: Case, seed: int) -> int:
    """Find that by looking at every iterate."""
    system = case.problem.system
    initial_norm = np.linalg.norm(system.residuals(case.problem.x0))
    limit = case.stop.get("residual_norm") or case.stop.get("relative_residual", 0) * initial_norm

    def is_met(iteration: int, x: np.ndarray) -> bool:
        residuals = system.residuals(x)
        return np.linalg.norm(residuals) <= limit if limit else np.abs(residuals).max() <= case.stop["tol"]

    return dk.solve(case.problem, method=case.method, tol=0, seed=seed, callback=is_met).iterations


def serve() -> None:
    """Answer each line "CASE SEED" with the seconds and the iterations of that solve."""
    all_cases = list(cases())
    for line in sys.stdin:
        number, seed = map(int, line.split())
        case = all_cases[number]
        began = time.process_time()
        result = dk.solve(case.problem, method=case.method, seed=seed, **case.stop)
        print(time.process_time() - began, result.iterations, flush=True)


def ask(server: "subprocess.Popen[str]", number: int, seed: int) -> list[float]:
    assert server.stdin is not None
    assert server.stdout is not None
    print(number, seed, file=server.stdin, flush=True)
    return [float(word) for word in server.stdout.readline().split()]


def main() -> None:
    print_header("Stops", "Case", "Late in the release, %", "Late now, %", "Call, ms", "Times the release's")
    with TemporaryDirectory() as scratch, ExitStack() as stack:
        servers = []
        for root in both_versions(Path(scratch)).values():
            variables = os.environ | {"PYTHONPATH": str(root)}
            pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
            servers.append(
                stack.enter_context(subprocess.Popen([sys.executable, __file__], env=variables, **pipes))
            )
        for number, case in enumerate(cases()):
            for server in servers:
                ask(server, number, 0)  # which compiles
            answers = np.array([[ask(server, number, seed) for server in servers] for seed in range(SEEDS)])
            seconds, iterations = answers.T
            first = [first_iteration_that_meets(case, seed) for seed in range(5)]
            late = 100 * (np.median(iterations[:, :5] / first, axis=1) - 1)
            print_row(case.name, *late, 1000 * np.median(seconds[1]), np.median(seconds[1] / seconds[0]))


if __name__ == "__main__":
    serve()
