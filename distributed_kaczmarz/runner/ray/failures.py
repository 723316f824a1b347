"""Ray's errors, in words for the user."""

from ray.exceptions import RayError, RayTaskError, RuntimeEnvSetupError

from ...errors import InputError
from ..guard import ProcessDiedError


def first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0].rstrip(".") or type(error).__name__


def unfit_node(error: RayError) -> str | None:
    """A trial's own exceptions are in its record, so these are faults of the node."""
    cause = error.cause if isinstance(error, RayTaskError) else error
    if isinstance(cause, ImportError | RuntimeEnvSetupError):
        node = f"The node {error.ip}" if isinstance(error, RayTaskError) else "A node"
        return f"{node} cannot run trials: {cause}. Install distributed-kaczmarz there."
    return str(cause) if isinstance(cause, InputError) else None


def cause_of_death(error: RayError) -> str:
    cause = error.cause if isinstance(error, RayTaskError) else error
    return str(cause) if isinstance(cause, ProcessDiedError) else type(cause).__name__
