"""The one loop, and the `run` that rules see."""

from . import draws, equations, projections  # noqa: F401 (they give Run its methods)
