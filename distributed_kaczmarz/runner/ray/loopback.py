"""Keep a private Ray on this machine, and out of the user's home folder.

The invariant: a Ray that is started within `confined` contacts no address but loopback. Left alone, Ray looks
outside in three ways, and each is closed here.

1. It finds its own address by aiming a socket at a public one. RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER=0 makes it
   use loopback instead, on Linux too. `internals.plain_driver` does the same for this process.
2. Its usage-statistics module asks the cloud metadata addresses where it runs, even with statistics off,
   unless it sees `~/ray_bootstrap_config.yaml`. So Ray gets a temporary HOME that has such a file.
3. It can post one report to say that statistics are disabled. So the report's URL is made unusable.

`local.py` closes one more, which exists only on a machine with a TPU. Other users of this machine can reach
loopback too, so Ray is made to demand a random token, which only this user can read.

A new release of Ray may find another way out. So its source must be read before it is added to
`CHECKED_RELEASES`, and any other release is refused. `tests/fixtures/confinement.py` asks Ray's own code
what it would do under these settings, before any test may start it.
"""

import os
import re
import secrets
import site
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ...errors import InputError
from ...machine import variables_set
from . import internals

CHECKED_RELEASES = (2, 52), (2, 61)  # the oldest and the newest, as (major, minor)

# Ray appends about 70 characters to make its sockets' paths, which may have 103.
_MAX_TEMP_DIR_BYTES = 16

# These would send Ray elsewhere, or replace the private token.
_VARIABLES_TO_UNSET = ("RAY_ADDRESS", "RAY_REDIS_ADDRESS", "RAY_JOB_CONFIG_JSON_ENV_VAR", "RAY_AUTH_TOKEN")


def prepare_home(home: Path) -> dict[str, str | None]:
    """Write Ray's files into its private `home`, and return the variables for its processes. None unsets."""
    (home / "ray_bootstrap_config.yaml").write_text("{}\n")
    token = home / "token"
    token.touch(mode=0o600)
    token.write_text(secrets.token_hex(32))
    return dict.fromkeys(_VARIABLES_TO_UNSET) | {
        "HOME": str(home),
        "PYTHONUSERBASE": site.getuserbase(),  # or the new HOME would hide `pip install --user`
        "RAY_TMPDIR": str(home),
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_USAGE_STATS_REPORT_URL": "disabled:",  # a scheme that no HTTP client will send to
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN_PATH": str(token),
        "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    }


@contextmanager
def private_folder() -> Iterator[Path]:
    """Yield a temporary folder that only this user can read, with a path short and plain enough for Ray."""
    parent = tempfile.gettempdir()
    if len(os.fsencode(parent)) > _MAX_TEMP_DIR_BYTES or " " in parent:
        parent = "/tmp"
    with tempfile.TemporaryDirectory(prefix="dk", dir=parent, ignore_cleanup_errors=True) as name:
        yield Path(name)


@contextmanager
def confined() -> Iterator[Path]:
    """Keep any Ray that is started within the block on loopback, and yield the folder for its files.

    Afterwards the folder is deleted, and the environment and Ray's settings are as they were.
    """
    _require_checked_ray()
    try:
        with (
            private_folder() as home,
            variables_set(prepare_home(home)),
            internals.plain_driver(loopback=True),
        ):
            internals.reread_token()
            yield home
    finally:
        internals.reread_token()  # the user's own settings, for any Ray that they use later


def _require_checked_ray() -> None:
    """Raise InputError unless the installed Ray is one that is known to stay on loopback."""
    import ray

    release = tuple(map(int, re.findall(r"\d+", ray.__version__)[:2]))
    oldest, newest = CHECKED_RELEASES
    if not (oldest <= release <= newest and internals.can_confine()):
        supported = " to ".join(f"{major}.{minor}" for major, minor in CHECKED_RELEASES)
        raise InputError(
            f"A local run cannot be shown to stay on loopback with this Ray, {ray.__version__}. "
            f"Use --serial, which needs no Ray, or install a release from {supported}, "
            "or start Ray yourself and give --address."
        )
