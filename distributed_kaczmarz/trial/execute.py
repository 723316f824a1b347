"""Runs one trial. The same function serves this process, Ray's workers and a replay."""

import json
import sys
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
from threadpoolctl import ThreadpoolController

from ..errors import InputError
from ..status import Status
from ..usercode.code import Code
from ..usercode.inputs import Inputs
from ..usercode.project import NotCopiedError
from ..usercode.state import seed_globally, seeded_globally
from .adapters import as_method_builder, call, own_builder, own_names
from .identity import Trial, texts
from .record import Record, failure, outcome, provenance, request, with_inputs
from .revisions import Role, built_in
from .start import with_start
from .witness import Witness, end_of

if TYPE_CHECKING:
    from ..solver import Problem

Given = dict[str, Any]  # a row's `parameters`

_IN_A_COPY = (
    "This trial ran in a copy of the job's folder. A node is sent no hidden or private file, and results "
    'keep only what trials were seen to use. List the file under "files:", and run the original job.'
)


def build_instance(trial: Trial, code: Code | None) -> "Problem":
    given = json.loads(trial.parameters) | {"method": None}
    with _surroundings(given, code if trial.instance_uses_user_code else None):
        return _instance(given, trial.instance_seed, code if trial.instance_uses_user_code else None)


def inputs_of(trial: Trial, code: Code, method: bool = True) -> Inputs:
    """Return what a trial was seen to use, when it has just been built or run here."""
    given = json.loads(trial.parameters)
    return code.inputs(_own_names(given if method else given | {"method": None}, code))


def run_trial(
    trial: Trial,
    code: Code | None,
    shared: Callable[[], "Problem | None"] = lambda: None,
    on_solving: Callable[[], object] = lambda: None,
) -> Record:
    """The trial's record, also if it raises.

    shared: gives a new copy of the instance, if that has been built already.
    on_solving: is called ahead of each stretch that may hang.
    """
    started = time.perf_counter()
    record = request(trial)
    run = _Run(trial, record, code if trial.uses_user_code else None, shared, on_solving)
    try:
        if trial.witness_at:
            record |= {"status": None, "witnesses": run.witnesses_afresh(trial.witness_at)}
        else:
            run.solve()
    except (Exception, SystemExit) as error:
        trace = traceback.format_exc()
        record |= failure(
            Status.ERROR, explain(error, run.code), run.code.shorten(trace) if run.code else trace
        )
    if run.code:
        record = with_inputs(record, run.inputs)
    return record | provenance(time.perf_counter() - started)


class _Run:
    """Fills in a trial's record."""

    def __init__(
        self,
        trial: Trial,
        record: Record,
        code: Code | None,
        shared: Callable[[], "Problem | None"],
        on_solving: Callable[[], object],
    ) -> None:
        self.code = code
        self.inputs: Inputs = {}
        self._trial = trial
        self._record = record
        self._given: Given = json.loads(record["parameters"])
        self._given["method"].pop("label", None)
        self._shared = shared
        self._on_solving = on_solving

    def solve(self) -> None:
        from .. import solver

        record, given, code = self._record, self._given, self.code
        witness = None
        try:
            with _surroundings(given, code):
                instance = self._new_instance()
                if code:
                    seed_globally(record["seed"])
                method = _build("method", given, code)
                started_at = with_start(instance, given.get("start"), record)
                self._on_solving()
                with self._timed("solve_seconds"):
                    result = solver.solve(started_at, method=method, seed=record["seed"], **given["stop"])
                if code and _own_names(given | {"method": None}, code):
                    witness = self._witness(instance, end_of(result.x))
                    is_repeatable = witness.is_repeatable()
                    record["witness"] = witness.text()
                    with code.usage.undoing_writes():
                        _show_metrics(instance, result.x)
        finally:
            if code:
                self.inputs = code.inputs(_own_names(given, code))
        if witness and not is_repeatable:
            del instance, started_at, witness  # before another is built
            (record["witness"],) = self.witnesses_afresh([end_of(result.x)])
        record |= outcome(result)
        if self._trial.cell.keep_x:
            record["x"] = result.x

    def witnesses_afresh(self, ends: Sequence[Sequence[float]]) -> list[str]:
        """Take a witness at each end, of an instance that is new or that remembers nothing."""
        found: list[str] = []
        while len(found) < len(ends):
            with _surroundings(self._given | {"method": None}, self.code):
                instance = self._new_instance()
                for end in ends[len(found) :]:
                    witness = self._witness(instance, end)
                    found.append(witness.text())
                    if len(found) < len(ends) and not witness.is_repeatable():
                        break
        return found

    def _new_instance(self) -> "Problem":
        instance = self._shared()
        if instance is None:
            with self._timed("build_seconds"):
                instance = _instance(self._given, self._record["instance_seed"], self.code)
        self._record |= {"m": instance.system.m, "n": instance.system.n}
        return instance

    def _witness(self, instance: "Problem", end: Sequence[float]) -> Witness:
        assert self.code is not None
        seed_globally(self._record["instance_seed"])
        return Witness(instance, end, self._on_solving, self.code.usage.undoing_writes)

    def _timed(self, name: str) -> Any:
        return timed(self._record, name) if self.code else nullcontext()


def _show_metrics(instance: "Problem", x: np.ndarray) -> None:
    """A metric that keeps the x that it was given must see the real one last."""
    for metric in instance.metrics.values():
        with suppress(Exception):
            metric(x.copy())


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
    if code.project.is_copy and isinstance(error, FileNotFoundError | ModuleNotFoundError | NotCopiedError):
        message = f"{message.rstrip('.')}. {_IN_A_COPY}"
        if isinstance(error, ModuleNotFoundError):
            message += " Or install it."
    return code.shorten(message)


def _instance(given: Given, seed: int, code: Code | None) -> "Problem":
    from ..solver import Problem

    rng = np.random.default_rng(seed)
    if code:
        seed_globally(seed)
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


def _build(role: Role, given: Given, code: Code | None, *first: Any) -> Any:
    parameters = dict(given[role])
    name = parameters.pop("name")
    if code is None:
        return built_in()[role][name](*first, **parameters)
    builder = built_in()[role].get(name) or own_builder(name, code)
    return call(as_method_builder(builder) if role == "method" else builder, name, parameters, code, *first)


def _own_names(given: Given, code: Code) -> list[str]:
    return [name for role in built_in() if given[role] for name in own_names(given[role], code)]


@contextmanager
def _surroundings(given: Given, code: Code | None) -> Iterator[None]:
    """One thread, because BLAS rounds differently with more, and the user's files in reach."""
    import numba

    with ExitStack() as stack:
        if code is not None:
            stack.enter_context(seeded_globally(0))
            names = _own_names(given, code)
            code.load(names)  # now, as it may load a library that has threads
            stack.enter_context(code.active())
            code.enter_directory_of(names)
            stack.callback(code.usage.note_files_among, _parameter_texts(given))
            if numba.config.NUMBA_NUM_THREADS > 1:
                stack.callback(numba.set_num_threads, numba.get_num_threads())
                numba.set_num_threads(1)
        for pool in _thread_pools(len(sys.modules)):
            if (threads := pool.get_num_threads()) != 1:
                pool.set_num_threads(1)
                stack.callback(pool.set_num_threads, threads)
        yield


def _parameter_texts(given: Given) -> list[str]:
    return [text for role in built_in() if given[role] for text in texts(given[role] | {"name": None})]


@lru_cache(maxsize=4)
def _thread_pools(modules_imported: int) -> list[Any]:
    """Finding them takes milliseconds, and only an import can add one."""
    return ThreadpoolController().lib_controllers
