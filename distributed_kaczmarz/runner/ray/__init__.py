"""Gets a Ray to run on: `local` starts a private one, and `attach` joins a cluster.

`submit` hands a whole job to a cluster. Only `internals` touches Ray's private parts.
"""

import platform
import sys
from importlib.util import find_spec


def why_no_ray() -> str | None:
    """None if it is installed. pyproject.toml leaves it out where it has no wheel."""
    if sys.modules.get("ray") or find_spec("ray"):
        return None
    return (
        f"Ray is not installed for this Python {platform.python_version()}. "
        "It has wheels up to Python 3.14, and none for Macs with Intel processors"
    )


def first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0].rstrip(".") or type(error).__name__
