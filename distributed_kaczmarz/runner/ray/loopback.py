"""What keeps a local Ray on this machine, and out of the user's home.

Left alone, Ray 2.61 looks outside in three ways. It finds its own address by aiming a socket at a
public one. Its usage-statistics module asks the cloud metadata addresses where it runs, even with
statistics off, unless it sees `~/ray_bootstrap_config.yaml`. And it can post one "disabled" report.
Each release of Ray has to be checked against this file.
"""

import os
import secrets
import site
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ...machine import variables_set

# Ray appends about 65 characters to make its sockets' paths, which may have 103.
_LONGEST_TEMP_DIR = 20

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
    from ray._private import ray_constants

    try:
        with (
            private_folder() as home,
            variables_set(environment(home)),
            # Ray has read these two variables already, when it was imported.
            attributes(ray_constants, ENABLE_RAY_CLUSTER=False, RAY_ENABLE_UV_RUN_RUNTIME_ENV=False),
        ):
            _forget_token()
            yield home
    finally:
        _forget_token()


def _forget_token() -> None:
    """Ray reads its token and its settings once in a process, unless told to read them again."""
    from ray._raylet import AuthenticationTokenLoader, Config

    Config.initialize("")
    AuthenticationTokenLoader.instance().reset_cache()


@contextmanager
def attributes(owner: object, **changes: object) -> Iterator[None]:
    before = {name: getattr(owner, name) for name in changes}
    try:
        for name, value in changes.items():
            setattr(owner, name, value)
        yield
    finally:
        for name, value in before.items():
            setattr(owner, name, value)
