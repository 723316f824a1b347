"""Runs one trial. The same function serves this process, Ray's workers and a replay."""

import json
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import replace
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from threadpoolctl import ThreadpoolController

from ..errors import InputError
from ..status import Status
from ..usercode.code import Code
from ..usercode.inputs import Inputs
from . import witness
from .adapters import as_method_builder, call, value_name
from .identity import Trial, texts
from .record import Record, failure, outcome, provenance, request, with_inputs
from .revisions import Role, built_in
from .start import with_start

if TYPE_CHECKING:
    from ..solver import Problem

_MISSING = (
    " Trials run in a copy of the job's folder, which holds the files that the code visibly names, and"
    ' other nodes get only that. Keep this one beside the job, and list it under "files:".'
)


def build_instance(trial: Trial, code: Code | None) -> "Problem":
    given = json.loads(trial.parameters) | {"method": None}
    own = code if trial.instance_uses_user_code else None
    with _surroundings(given, own), own.building() if own else nullcontext():
        return _instance(given, trial.instance_seed, code)


def inputs_of(trial: Trial, code: Code, method: bool = True) -> Inputs:
    """What it was seen to use, when it has just been built or run here."""
    return code.inputs(_own_names(json.loads(trial.parameters) | ({} if method else {"method": None}), code))


def run_trial(
    trial: Trial,
    code: Code | None,
    instance: "Problem | None" = None,
    on_solving: Callable[[], object] | None = None,
) -> Record:
    """The trial's record, also if it raises. `on_solving` is called ahead of each stretch that may hang."""
    from .. import solver

    started, record = time.perf_counter(), request(trial)
    given, code = json.loads(record["parameters"]), code if trial.uses_user_code else None
    clock = partial(timed, record) if code else nullcontext
    try:
        with _surroundings(given, code):
            if instance is None:
                with clock("build_seconds"):
                    instance = _instance(given, record["instance_seed"], code)
            record |= {"m": instance.system.m, "n": instance.system.n}
            given["method"].pop("label", None)
            method = _build("method", given, code)
            started_at = with_start(instance, given.get("start"), record)
            if on_solving:
                on_solving()
            with clock("solve_seconds"):
                result = solver.solve(started_at, method=method, seed=record["seed"], **given["stop"])
            if code and _own_names(given | {"method": None}, code):
                if on_solving:
                    on_solving()
                record["witness"] = witness.take(instance, result.x, trial.cell.stored_end)
        record |= outcome(result)
        if trial.cell.keep_x:
            record["x"] = result.x
    except (Exception, SystemExit) as error:
        message, trace = explain(error, code), traceback.format_exc()
        record |= failure(Status.ERROR, message, code.shorten(trace) if code else trace)
    if code:
        record = with_inputs(record, code.inputs(_own_names(given, code)))
    return record | provenance(time.perf_counter() - started)


@contextmanager
def timed(record: Record, name: str) -> Iterator[None]:
    """Notes the wall time, without that of compiling."""
    from numba.core import event

    began = time.perf_counter()
    with event.install_listener("numba:compiler_lock", compiling := event.TimingListener()):
        yield
    record[name] = time.perf_counter() - began - (compiling.duration if compiling.done else 0.0)


def explain(error: BaseException, code: Code | None) -> str:
    """One line on what the user's code raised."""
    message = f"{type(error).__name__}: {error}"
    if code is None:
        return message
    missing = isinstance(error, FileNotFoundError | ModuleNotFoundError)
    advice = _MISSING + " Or install it." * isinstance(error, ImportError)
    return code.shorten(f"{message.rstrip('.')}.{advice}" if missing else message)


def _instance(given: dict[str, Any], seed: int, code: Code | None) -> "Problem":
    from ..solver import Problem

    rng = np.random.default_rng(seed)
    problem = _build("problem", given, code, rng)
    if not isinstance(problem, Problem):
        raise InputError(
            f"{given['problem']['name']} returned {type(problem).__name__}. Return a dk.Problem."
        )
    if given["constraints"] is None:
        return problem
    sets = _build("constraints", given, code, rng, problem)
    if sets is None:
        raise InputError(f"{given['constraints']['name']} returned nothing. Return a set, or a list of sets.")
    sets = sets if isinstance(sets, list | tuple) else [sets]
    return replace(problem, constraints=(*problem.constraints, *sets))


def _build(role: Role, given: dict[str, Any], code: Code | None, *first: Any) -> Any:
    parameters = dict(given[role])
    name = parameters.pop("name")
    if code is None:
        return built_in()[role][name](*first, **parameters)
    builder = built_in()[role].get(name) or code.find(name)
    return call(as_method_builder(builder) if role == "method" else builder, name, parameters, code, *first)


def _own_names(given: dict[str, Any], code: Code) -> list[str]:
    parts = [given[role] for role in built_in() if given[role]]
    files = [part["name"] for part in parts if ":" in part["name"]]
    values = [value_name(part["name"], key, value) for part in parts for key, value in part.items()]
    return files + [name for name in (*texts(parts), *values) if code.holds(name)]


@contextmanager
def _surroundings(given: dict[str, Any], code: Code | None) -> Iterator[None]:
    """One thread, because BLAS rounds differently with more, and the user's files in reach."""
    import numba

    with ExitStack() as stack:
        if code is not None:
            code.load(_own_names(given, code))  # now, as it may load a library that has threads
            stack.enter_context(code.active())
            if numba.config.NUMBA_NUM_THREADS > 1:
                stack.callback(numba.set_num_threads, numba.get_num_threads())
                numba.set_num_threads(1)
        for pool in _thread_pools(len(sys.modules)):
            if (threads := pool.get_num_threads()) != 1:
                pool.set_num_threads(1)
                stack.callback(pool.set_num_threads, threads)
        yield


@lru_cache(maxsize=4)
def _thread_pools(modules_imported: int) -> list[Any]:
    """Finding them takes milliseconds, and only an import can add one."""
    return ThreadpoolController().lib_controllers
