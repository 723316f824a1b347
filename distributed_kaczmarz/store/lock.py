"""One driver at a time in a results folder.

On a disk, the kernel's file lock decides: it is exact, and it ends with its process. S3 and some
network file systems have none, so the driver also keeps a lease: a file that names it, renewed
while it runs. The lease is what `status` reads.
"""

import json
import os
import socket
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import psutil

from ..errors import InputError
from ..machine import lock_file
from .files import Files

RENEW_SECONDS = 5.0
LEASE_SECONDS = 60.0
_SETTLE_SECONDS = 0.5


class Lock:
    def __init__(self, files: Files, lock_name: str, lease_name: str) -> None:
        self._files, self._lock_name, self._lease_name = files, lock_name, lease_name
        self._token = uuid.uuid4().hex
        self._exact = False
        self._renewed = 0.0

    def holder(self) -> str | None:
        """Who is running a job in the folder, in words."""
        lease = self._lease()
        if not lease:
            return None
        if lease["host"] == socket.gethostname():
            alive = _started(lease["pid"]) == lease["started"]
        else:
            alive = time.time() - lease["renewed"] < LEASE_SECONDS
        return f"process {lease['pid']} on {lease['host']}" if alive else None

    @contextmanager
    def held(self) -> Iterator[None]:
        with ExitStack() as stack:
            self._exact = self._files.local and self._lock_file(stack)
            if not self._exact and self.holder():
                raise self._taken()
            self._write_lease()
            if not self._exact:  # of two drivers that start together, the later writer stays
                time.sleep(_SETTLE_SECONDS)
                self._confirm()
            try:
                yield
            finally:
                with suppress(InputError):
                    self._confirm()
                    self._files.delete(self._lease_name)

    def renew(self) -> None:
        if time.monotonic() - self._renewed > RENEW_SECONDS:
            self._confirm()
            self._write_lease()

    def _lock_file(self, stack: ExitStack) -> bool:
        try:
            os.makedirs(self._files.root, exist_ok=True)
            file = stack.enter_context(open(os.path.join(self._files.root, self._lock_name), "ab"))  # noqa: SIM115
            return lock_file(file.fileno())
        except BlockingIOError:
            raise self._taken() from None
        except OSError:  # if the folder cannot be written at all, the lease says so
            return False

    def _confirm(self) -> None:
        if not self._exact and self._lease().get("token") != self._token:
            raise self._taken()

    def _lease(self) -> dict[str, Any]:
        try:
            return dict(json.loads(self._files.read(self._lease_name) or b"{}"))
        except json.JSONDecodeError:
            return {}

    def _write_lease(self) -> None:
        pid = os.getpid()
        lease = {"host": socket.gethostname(), "pid": pid, "started": _started(pid)}
        lease |= {"token": self._token, "renewed": time.time()}
        self._files.write(self._lease_name, json.dumps(lease).encode(), durable=False)
        self._renewed = time.monotonic()

    def _taken(self) -> InputError:
        return InputError(
            f"{self._files.location} is in use by another run ({self.holder() or 'just starting'}). "
            "Wait for it, stop it, or choose another --out."
        )


def _started(pid: int) -> int | None:
    """When a live process began, in seconds after boot: it tells a reused pid from the first."""
    try:
        process = psutil.Process(pid)
        alive = process.status() != psutil.STATUS_ZOMBIE
        return round(process.create_time() - psutil.boot_time()) if alive else None
    except psutil.Error:
        return None
