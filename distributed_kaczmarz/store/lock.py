"""One driver at a time in a results folder.

The driver keeps a lease: a file that names it, renewed while it runs. Among the processes of one
host the kernel's file lock decides, where there is one, as it is exact and ends with its process.
Between hosts the lease always does, since some network file systems grant each host its own lock.
"""

import json
import os
import socket
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import NamedTuple

import psutil

from ..errors import InputError
from ..machine import lock_file
from .files import Files

RENEW_SECONDS = 5.0
LEASE_SECONDS = 60.0
_SETTLE_SECONDS = 0.5


class Lease(NamedTuple):
    host: str
    pid: int
    started: int | None
    token: str
    renewed: float

    @property
    def remote(self) -> bool:
        return self.host != socket.gethostname()

    @property
    def live(self) -> bool:
        if self.remote:
            return time.time() - self.renewed < LEASE_SECONDS
        return _started(self.pid) == self.started


class Lock:
    def __init__(self, files: Files, lock_name: str, lease_name: str) -> None:
        self._files, self._lock_name, self._lease_name = files, lock_name, lease_name
        self._token = uuid.uuid4().hex
        self._due = 0.0  # when to renew the lease
        self._inode: int | None = None  # of the folder on disk, while it is held

    def holder(self) -> str | None:
        """Who is running a job in the folder, in words."""
        lease = self._lease()
        return f"process {lease.pid} on {lease.host}" if lease and lease.live else None

    @contextmanager
    def held(self) -> Iterator[None]:
        self._files.create()
        self._inode = self._inode_now()
        with ExitStack() as stack:
            locked = self._files.local and self._lock_file(stack)
            if (lease := self._lease()) and lease.live and (lease.remote or not locked):
                raise self._taken()
            # Of two drivers that start together, the later writer stays. A file lock makes that so
            # rare that the other is left to find out at its first renewal.
            self._write_lease(_SETTLE_SECONDS)
            if not locked:
                time.sleep(_SETTLE_SECONDS)
                self._confirm()
            self._files.delete_old_drafts()
            try:
                yield
            finally:
                with suppress(InputError):
                    self._confirm()
                    self._files.delete(self._lease_name)

    def renew(self) -> None:
        """Call this ahead of writes. It raises if the folder is no longer this driver's."""
        if self._inode_now() != self._inode:
            raise self._files.moved()
        if time.monotonic() > self._due:
            self._confirm()
            self._write_lease(RENEW_SECONDS)

    def _lock_file(self, stack: ExitStack) -> bool:
        try:
            file = stack.enter_context(open(os.path.join(self._files.root, self._lock_name), "ab"))  # noqa: SIM115
            return lock_file(file.fileno())
        except BlockingIOError:
            raise self._taken() from None
        except OSError:  # if the folder cannot be written at all, the lease says so
            return False

    def _confirm(self) -> None:
        lease = self._lease()
        if lease is None and not self._files.local:  # S3 has no inodes, but the lease moves with its prefix
            raise self._files.moved()
        if lease and lease.token != self._token:
            raise self._taken()

    def _inode_now(self) -> int | None:
        is_on_disk = self._files.local and os.path.isdir(self._files.root)
        return os.stat(self._files.root).st_ino if is_on_disk else None

    def _lease(self) -> Lease | None:
        content = self._files.read(self._lease_name)
        try:
            stated = json.loads(content or b"")
            return Lease(*(stated[name] for name in Lease._fields))
        except (ValueError, KeyError, TypeError):  # none, or a damaged one
            return None

    def _write_lease(self, renew_after: float) -> None:
        pid = os.getpid()
        lease = Lease(
            host=socket.gethostname(), pid=pid, started=_started(pid), token=self._token, renewed=time.time()
        )
        self._files.write(self._lease_name, json.dumps(lease._asdict()).encode(), durable=False)
        self._due = time.monotonic() + renew_after

    def _taken(self) -> InputError:
        message = (
            f"{self._files.location} is in use by another run ({self.holder() or 'just starting'}). "
            "Wait for it, stop it, or choose another --out."
        )
        if (lease := self._lease()) and lease.remote and lease.live:
            left = lease.renewed + LEASE_SECONDS - time.time()
            message += f" If it has been killed, the folder is free again in {left:.0f} s."
        return InputError(message)


def _started(pid: int) -> int | None:
    """When a live process began, in seconds after boot: it tells a reused pid from the first."""
    try:
        process = psutil.Process(pid)
        alive = process.status() != psutil.STATUS_ZOMBIE
        return round(process.create_time() - psutil.boot_time()) if alive else None
    except psutil.Error:
        return None
