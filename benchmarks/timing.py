"""Timing of rival solvers, and printing of the results as Markdown tables. Every benchmark uses these.

The contenders take turns in one process, so that a drift in the machine's speed affects them all alike. The
first round, which compiles and warms the caches, is discarded, and the median of the others counts.
"""

import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np

import distributed_kaczmarz as dk

ROUNDS = 7

# It does some work, and returns how many units it did, or a Result, whose unit is an iteration.
Contender = Callable[[], int | dk.Result]
Call = TypeVar("Call", bound=Callable[[], object])


def time_per_unit(*contenders: Contender, rounds: int = ROUNDS) -> np.ndarray:
    """Return each contender's CPU seconds for one unit of work.

    For a Result, the time is its own `cpu_seconds`, which leaves out the set-up of the call.
    """
    seconds = np.empty((1 + rounds, len(contenders)))
    for round_seconds in seconds:
        for k, contender in enumerate(contenders):
            began = time.process_time()
            outcome = contender()
            elapsed = time.process_time() - began
            if isinstance(outcome, dk.Result):
                round_seconds[k] = outcome.cpu_seconds / outcome.iterations
            else:
                round_seconds[k] = elapsed / outcome
    return np.median(seconds[1:], axis=0)


def time_calls(*functions: Callable[[], Any], rounds: int = ROUNDS) -> tuple[list[Any], np.ndarray]:
    """Return what each function last returned, and the CPU seconds of a whole call of each."""
    results: list[Any] = [None] * len(functions)

    def call_once(k: int) -> int:
        results[k] = functions[k]()
        return 1

    seconds = time_per_unit(*(partial(call_once, k) for k in range(len(functions))), rounds=rounds)
    return results, seconds


def pick_fastest(*variants: Call) -> Call:
    """Return the quickest of several ways to call a rival. The search is not charged to the rival."""
    _, seconds = time_calls(*variants, rounds=2)
    return variants[np.argmin(seconds)]


def iteration_contender(
    problem: dk.Problem,
    method: dk.Method,
    iterations: int,
    constraints: dk.Hyperplanes | dk.Halfspaces | None = None,
    rse: float = 1e-6,
) -> Contender:
    """Return a contender that runs `method` until it meets `rse`, or for so many iterations."""
    options = {"solution": problem.solution, "rse": rse, "max_iter": iterations}
    return partial(dk.solve, problem.system, problem.x0, method, constraints, **options)


def peak_megabytes(function: Callable[[], object]) -> float:
    """Call a function, and return the most memory that it held at once, as tracemalloc sees it."""
    tracemalloc.start()
    function()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak / 1e6


def print_header(title: str, *columns: str) -> None:
    """Print a table's title and its headings. Every column but the first is aligned to the right."""
    print(f"\n### {title}\n")
    print(f"| {' | '.join(columns)} |")
    print("|---" + "|---:" * (len(columns) - 1) + "|")


def print_row(*entries: str | float) -> None:
    print("|", " | ".join(map(format_entry, entries)), "|", flush=True)


def format_entry(entry: str | float) -> str:
    """Format a number to three significant digits, or as a whole number from 100 on. Text is unchanged."""
    if isinstance(entry, str):
        return entry
    return f"{entry:,.0f}" if entry >= 100 else f"{entry:.3g}"
