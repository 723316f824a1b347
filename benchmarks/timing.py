"""How contenders are timed and shown."""

import time

import numpy as np

import distributed_kaczmarz as dk

ROUNDS = 7


def race(*contenders, rounds=ROUNDS):
    """The CPU seconds of each contender for one unit of work. A contender returns how many it did,
    or a `dk.Result`, whose unit is an iteration.

    They take turns, so that all meet the same machine, and the median round counts. A first round,
    which compiles and warms up, does not.
    """
    times = np.empty((1 + rounds, len(contenders)))
    for row in times:
        for k, contender in enumerate(contenders):
            began = time.process_time()
            done = contender()
            spent = time.process_time() - began
            row[k] = done.cpu_seconds / done.iterations if isinstance(done, dk.Result) else spent / done
    return np.median(times[1:], axis=0)


def calls(*functions, rounds=ROUNDS):
    """What each function returns, and the CPU seconds of a whole call of it."""
    results = {}
    contenders = [lambda k=k, f=f: results.update({k: f()}) or 1 for k, f in enumerate(functions)]
    seconds = race(*contenders, rounds=rounds)
    return list(results.values()), seconds


def fastest(*forms):
    """Of several ways to call a peer, the quickest one. The search is not charged to it."""
    return forms[np.argmin(calls(*forms, rounds=2)[1])]


def iterating(problem, method, iterations, constraints=None, rse=1e-6):
    options = {"solution": problem.solution, "rse": rse, "max_iter": iterations}
    return lambda: dk.solve(problem.system, problem.x0, method, constraints, **options)


def table(title, *columns):
    print(f"\n### {title}\n\n| {' | '.join(columns)} |\n|---{'|---:' * (len(columns) - 1)}|")


def row(*cells):
    print("|", " | ".join(cell if isinstance(cell, str) else figure(cell) for cell in cells), "|", flush=True)


def figure(number):
    return f"{number:,.0f}" if number >= 100 else f"{number:.3g}"
