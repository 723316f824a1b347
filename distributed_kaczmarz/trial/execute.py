"""Runs one trial. The same function serves this process, Ray's workers and a replay."""

import inspect
import json
import sys
import time
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
from threadpoolctl import ThreadpoolController

from ..errors import InputError
from ..status import Status
from ..usercode import digest
from ..usercode.code import Code
from .identity import Trial, is_default
from .record import Record, failure, outcome, provenance, request
from .revisions import built_in, numerics

if TYPE_CHECKING:
    from ..solver import Problem

_MISSING_FILE = (
    " Trials run in a copy of the job's folder, which holds the files that the code visibly names."
    ' List others under "files:" in the job.'
)


def build_instance(trial: Trial, code: Code | None) -> "Problem":
    given = json.loads(trial.parameters) | {"method": None}
    with _surroundings(given, code if trial.instance_uses_user_code else None):
        return _instance(given, trial.instance_seed, code)


def run_trial(
    trial: Trial,
    code: Code | None,
    instance: "Problem | None" = None,
    on_solving: Callable[[], object] | None = None,
) -> Record:
    """The trial's record, also if it raises. `on_solving` is called once all is built."""
    asked = request(trial)
    code = code if trial.uses_user_code else None
    return _run(asked, json.loads(asked["parameters"]), code, instance, on_solving)[0]


def replay(row: Mapping[str, Any], code: Code | None) -> tuple[Record, np.ndarray | None]:
    """Rerun a stored row with today's numerics, and give its record and x (None after an error)."""
    given = json.loads(row["parameters"])
    timed_out = row["status"] == Status.TIME_LIMIT
    if row["iterations"] is not None:  # the clock must not end it at another iteration this time
        given["stop"]["seconds"] = None
        if timed_out:
            given["stop"]["max_iter"] = row["iterations"]
    record, x = _run(dict(row), given, code, None, None)
    if timed_out and record["status"] == Status.MAX_ITER:
        record |= {"status": row["status"], "message": row["message"]}
    sources = code.sources() if code else []
    revisions = [numerics(role, row[role], sources) if row[role] else "" for role in built_in()]
    return record | {"numerics_digest": digest(*revisions)}, x


def _run(
    record: Record,
    given: dict[str, Any],
    code: Code | None,
    instance: "Problem | None",
    on_solving: Callable[[], object] | None,
) -> tuple[Record, np.ndarray | None]:
    from .. import methods, solver

    started, x = time.perf_counter(), None
    try:
        with _surroundings(given, code):
            if instance is None:
                instance = _instance(given, record["instance_seed"], code)
            record |= {"m": instance.system.m, "n": instance.system.n}
            given["method"].pop("label", None)
            method = _build(given["method"], methods.METHODS, code)
            if on_solving:
                on_solving()
            result = solver.solve(instance, method=method, seed=record["seed"], **given["stop"])
        record |= outcome(result)
        x = result.x
    except (Exception, SystemExit) as error:
        message, trace = explain(error, code), traceback.format_exc()
        record |= failure(Status.ERROR, message, code.shorten(trace) if code else trace)
    return record | provenance(time.perf_counter() - started), x


def explain(error: BaseException, code: Code | None) -> str:
    """One line on what the user's code raised."""
    message = f"{type(error).__name__}: {error}"
    if code is None:
        return message
    missing = isinstance(error, FileNotFoundError)
    return code.shorten(message.rstrip(".") + "." + _MISSING_FILE if missing else message)


def _instance(given: dict[str, Any], seed: int, code: Code | None) -> "Problem":
    from .. import problems
    from ..solver import Problem

    rng = np.random.default_rng(seed)
    problem = _build(given["problem"], problems.PROBLEMS, code, rng)
    if not isinstance(problem, Problem):
        raise InputError(
            f"{given['problem']['name']} returned {type(problem).__name__}. Return a dk.Problem."
        )
    if given["constraints"] is None:
        return problem
    sets = _build(given["constraints"], problems.CONSTRAINTS, code, rng, problem)
    if sets is None:
        raise InputError(f"{given['constraints']['name']} returned nothing. Return a set, or a list of sets.")
    sets = sets if isinstance(sets, list | tuple) else [sets]
    return replace(problem, constraints=(*problem.constraints, *sets))


def _build(
    part: Mapping[str, Any], built_in: Mapping[str, Callable[..., Any]], code: Code | None, *first: Any
) -> Any:
    parameters = dict(part)
    file, _, name = parameters.pop("name").rpartition(":")
    if file and code:
        return call(getattr(code.module(file), name), parameters, *first)
    return built_in[name](*first, **parameters)


def call(builder: Callable[..., Any], parameters: Mapping[str, Any], *first: Any) -> Any:
    """A value that spells a default is left out, so that the builder gets its own tuple and not a list."""
    defaults = {key: declared.default for key, declared in inspect.signature(builder).parameters.items()}
    given = {key: value for key, value in parameters.items() if not is_default(value, defaults.get(key))}
    return builder(*first, **given)


@contextmanager
def _surroundings(given: dict[str, Any], code: Code | None) -> Iterator[None]:
    """One thread, because BLAS rounds differently with more, and the user's files in reach."""
    with ExitStack() as stack:
        if code is not None:
            stack.enter_context(code.active())
            for part in ("problem", "constraints", "method"):
                if given[part] and (file := given[part]["name"].rpartition(":")[0]):
                    code.module(file)  # now, because it may load a library that has threads of its own
        for pool in _thread_pools(len(sys.modules)):
            if (threads := pool.get_num_threads()) != 1:
                pool.set_num_threads(1)
                stack.callback(pool.set_num_threads, threads)
        yield


@lru_cache(maxsize=4)
def _thread_pools(modules_imported: int) -> list[Any]:
    """Finding them takes milliseconds, and only an import can add one."""
    return ThreadpoolController().lib_controllers
