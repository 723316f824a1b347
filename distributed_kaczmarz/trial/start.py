"""Random starts: a job's `start` key."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from ..solver import Problem


def with_start(instance: "Problem", start: Mapping[str, float] | None, row: Mapping[str, Any]) -> "Problem":
    """The instance with x₀ + σ N(0, 1) for its start. The draw is the same for every method of a repeat.

    It has a stream of its own, so the instance is the one that the job would have without `start`.
    """
    if not start:
        return instance
    # Seeds are not negative, as a pilot's repeat is. NumPy would ignore a last entry of 0.
    rng = np.random.default_rng([row["instance_seed"], row["repeat"] % 2**32, 1])
    noise = rng.standard_normal(instance.system.n)
    return replace(instance, x0=instance.x0 + start["normal"] * noise)
