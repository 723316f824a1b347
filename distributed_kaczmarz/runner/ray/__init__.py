"""Get a Ray to run on.

local       start a private Ray on this machine, for one run
loopback    keep that Ray from contacting any other machine
attach      join a cluster that the user has started
submit      hand a whole job to a cluster, through its dashboard
capacity    what the nodes of a Ray can take
internals   all that touches Ray's private parts
"""

import os
import platform
import sys
from importlib.util import find_spec

from ...errors import InputError

LOOPBACK_HOSTS = ("localhost", "127.0.0.1", "::1")
_WORKING_DIRS = "/runtime_resources/working_dir_files/"  # in Ray's temporary folder, where a Ray job starts


def refuse_temporary_location(location: str) -> None:
    """Raise InputError if results would go to the working folder of a Ray job."""
    if "://" not in location and _WORKING_DIRS in os.path.realpath(os.path.expanduser(location)):
        raise InputError(
            f'"{location}" is in the working folder of a Ray job, which Ray deletes. '
            "Give --out an s3:// location, or an absolute path that lasts."
        )


def why_no_ray() -> str | None:
    """Return a message that Ray is missing, or None if it is installed, without importing it.

    pyproject.toml leaves Ray out on the platforms for which it has no wheel.
    """
    if sys.modules.get("ray") or find_spec("ray"):
        return None
    return (
        f"Ray is not installed for this Python {platform.python_version()}. "
        "It has wheels up to Python 3.14, and none for Macs with Intel processors"
    )


def first_line(error: Exception) -> str:
    """Return the first line of an error's message, without its full stop, or else the error's type."""
    line = str(error).strip().partition("\n")[0].rstrip(".")
    return line or type(error).__name__
