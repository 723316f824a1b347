"""What keeps a local Ray on this machine, and out of the user's home.

Left alone, Ray looks outside in three ways. It finds its own address by aiming a socket at a
public one. Its usage-statistics module asks the cloud metadata addresses where it runs, even with
statistics off, unless it sees `~/ray_bootstrap_config.yaml`. And it can post one "disabled" report.
A new release may find a fourth, so it must be read before it joins `CHECKED`.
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

CHECKED = (2, 52), (2, 61)  # the oldest and the newest release of Ray

# Ray appends about 70 characters to make its sockets' paths, which may have 103.
_LONGEST_TEMP_DIR = 16

# These would send Ray elsewhere, or replace the private token.
_UNSET = ("RAY_ADDRESS", "RAY_REDIS_ADDRESS", "RAY_JOB_CONFIG_JSON_ENV_VAR", "RAY_AUTH_TOKEN")


def environment(home: Path) -> dict[str, str | None]:
    """Furnish the private folder `home`, and give the variables for Ray's processes (None: unset)."""
    (home / "ray_bootstrap_config.yaml").write_text("{}\n")
    token = home / "token"
    token.touch(mode=0o600)
    token.write_text(secrets.token_hex(32))
    return dict.fromkeys(_UNSET) | {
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
    """A temporary folder whose path is short and plain enough for Ray."""
    parent = tempfile.gettempdir()
    if len(os.fsencode(parent)) > _LONGEST_TEMP_DIR or " " in parent:
        parent = "/tmp"
    with tempfile.TemporaryDirectory(prefix="dk", dir=parent, ignore_cleanup_errors=True) as name:
        yield Path(name)


@contextmanager
def confined() -> Iterator[Path]:
    """Within this, a Ray that is started stays on loopback. Gives the folder for its files."""
    _require_checked_ray()
    try:
        with (
            private_folder() as home,
            variables_set(environment(home)),
            internals.plain_driver(loopback=True),
        ):
            internals.reread_token()
            yield home
    finally:
        internals.reread_token()


def _require_checked_ray() -> None:
    import ray

    release = tuple(map(int, re.findall(r"\d+", ray.__version__)[:2]))
    if not (CHECKED[0] <= release <= CHECKED[1] and internals.can_confine()):
        oldest, newest = (f"{major}.{minor}" for major, minor in CHECKED)
        raise InputError(
            f"A local run cannot be shown to stay on loopback with this Ray, {ray.__version__}. "
            f"Use --serial, which needs no Ray, or install a release from {oldest} to {newest}, "
            "or start Ray yourself and give --address."
        )
