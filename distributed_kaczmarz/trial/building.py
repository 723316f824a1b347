"""Build a trial's instance, start, noise and method, in an environment that makes them repeatable.

Throughout, `code` is the user's code and the job's folder. It is None if the trial needs neither, and then
only built-in builders are called, and nothing is watched.
"""

import math
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
from threadpoolctl import LibController, ThreadpoolController

from ..errors import InputError
from ..usercode.code import Code
from ..usercode.inputs import Inputs
from ..usercode.isolation import seed_globally, seeded_globally
from .adapters import as_method_builder, call_builder, own_builder, own_names
from .borrowing import call_method_builder
from .cell import Cell, Trial
from .json_values import strings_in
from .part import Part
from .revisions import Role, built_in_builders

if TYPE_CHECKING:
    from ..solver import Algorithm, Problem


def build_instance(trial: Trial, code: Code | None) -> "Problem":
    """Build a trial's problem with its constraints, as running the trial would."""
    if not trial.instance_uses_user_code:
        code = None
    with trial_environment(trial.cell.instance_parts, code):
        return draw_instance(trial.cell, trial.instance_seed, code)


def draw_instance(cell: Cell, seed: int, code: Code | None) -> "Problem":
    """Draw a cell's problem, and then its constraints, from one generator. Needs `trial_environment`."""
    from ..solver import Problem

    rng = np.random.default_rng(seed)
    if code:
        seed_globally(seed)  # the user's builder may draw from the global generators instead
    problem = _call_builder("problem", cell.problem, code, rng)
    if not isinstance(problem, Problem):
        raise InputError(f"{cell.problem.name} returned {type(problem).__name__}. Return a dk.Problem.")
    if cell.constraints.is_absent:
        return problem

    sets = _call_builder("constraints", cell.constraints, code, rng, problem)
    if sets is None:
        raise InputError(f"{cell.constraints.name} returned nothing. Return a set, or a list of sets.")
    if not isinstance(sets, list | tuple):
        sets = [sets]
    return replace(problem, constraints=(*problem.constraints, *sets))


def build_method(cell: Cell, code: Code | None) -> "Algorithm":
    """Build a cell's method. Needs `trial_environment`."""
    return _call_builder("method", cell.method, code)


def perturb_start(instance: "Problem", deviation: float, instance_seed: int, repeat: int) -> "Problem":
    """Return the instance with x₀ + deviation · N(0, 1) as its start, as a job's `start` key asks.

    The draw is the same for every method of a repeat. It has a random stream of its own, so the instance is
    the one that the job would have without `start`.
    """
    if not deviation:
        return instance
    # A seed cannot be negative, as a pilot's repeat is. The last entry is 1 because NumPy ignores trailing
    # zeros, which would give repeat 0 the stream of the instance itself.
    rng = np.random.default_rng([instance_seed, repeat % 2**32, 1])
    noise = rng.standard_normal(instance.system.n)
    return replace(instance, x0=instance.x0 + deviation * noise)


def add_noise(instance: "Problem", noise_norm: float, instance_seed: int) -> "Problem":
    """Return the instance with f(x) − e as its system, as a job's `noise_norm` key asks.

    e has that length, and a uniformly random direction. The direction belongs to the instance, so it is the
    same for every method and every length. Like a start, it has a random stream of its own.
    """
    if not noise_norm or not instance.system.m:
        return instance
    direction = np.random.default_rng([instance_seed, 0, 2]).standard_normal(instance.system.m)
    noise = noise_norm / math.sqrt(math.fsum(direction * direction)) * direction
    return replace(instance, system=instance.system._minus(noise))


@contextmanager
def trial_environment(parts: Sequence[Part], code: Code | None) -> Iterator[None]:
    """Set this process up to build and solve these parts, and restore it afterwards.

    Every thread pool is limited to one thread, because BLAS rounds differently with more. With `code`, the
    global random generators are seeded too, the user's files are in reach, and their use is recorded.
    """
    import numba

    with ExitStack() as stack:
        if code is not None:
            stack.enter_context(seeded_globally(0))
            _activate_user_code(parts, code, stack)
            if numba.config.NUMBA_NUM_THREADS > 1:
                stack.callback(numba.set_num_threads, numba.get_num_threads())
                numba.set_num_threads(1)
        # This comes last, since the user's code may have loaded a library that has threads.
        for pool in _find_thread_pools(len(sys.modules)):
            threads = pool.get_num_threads()
            if threads != 1:
                pool.set_num_threads(1)
                stack.callback(pool.set_num_threads, threads)
        yield


def user_code_names(parts: Sequence[Part], code: Code) -> list[str]:
    """List the user's functions and objects that these parts name, as `Code.find` knows them."""
    names = []
    for part in parts:
        if not part.is_absent:
            names += own_names(part.as_dict(), code)
    return names


def inputs_used(parts: Sequence[Part], code: Code) -> Inputs:
    """Return the files that were seen to be used, just after these parts were built or solved here."""
    return code.inputs(user_code_names(parts, code))


def _activate_user_code(parts: Sequence[Part], code: Code, stack: ExitStack) -> None:
    """Import what these parts need of the user's code, and keep it active until `stack` closes."""
    built_in_builders()  # so that this package's imports are over before those of the user's are watched
    names = user_code_names(parts, code)
    code.load(names)
    stack.enter_context(code.active())
    code.enter_directory_of(names)
    # A parameter may name a file that is read unseen, as by a compiled library.
    values = [value for part in parts for value in part.parameters.values()]
    stack.callback(code.input_tracker.note_files_among, list(strings_in(values)))


def _call_builder(role: Role, part: Part, code: Code | None, *leading_arguments: object) -> Any:
    """Call a part's builder with these arguments and then its parameters, and return whatever it does."""
    built_in = built_in_builders()[role]
    if code is not None and (code.holds(part.name) or part.name not in built_in):
        builder = own_builder(part.name, code)
    else:
        builder = built_in[part.name]
    if role == "method":
        return call_method_builder(as_method_builder(builder), part.name, part.parameters, code)
    if code is None:
        return builder(*leading_arguments, **part.parameters)
    return call_builder(builder, part.name, part.parameters, code, *leading_arguments)


@lru_cache(maxsize=4)
def _find_thread_pools(module_count: int) -> list[LibController]:
    """Find the thread pools of the loaded libraries.

    That takes milliseconds, and only an import can add one. So the number of modules is the cache's key.
    """
    return ThreadpoolController().lib_controllers
