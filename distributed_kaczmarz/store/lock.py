"""Let only one driver (the process that runs a job) write to a results folder at a time.

Two mechanisms work together:

- The kernel's file lock on `.lock`. It decides among the processes of one host, as it is exact and ends with
  its process. But S3 and some file systems have no locks, and some network file systems grant each host a
  lock of its own.
- A *lease*, `.driver.json`, which names the driver and is renewed every few seconds. It decides between
  hosts, and wherever there is no file lock. A lease from this host holds while its process lives. One from
  another host holds until `LEASE_SECONDS` after its last renewal, by the clock of the file system.

A lease cannot be taken atomically. So a driver writes its own, and reads it back a little later. Of two
drivers that start together, the later writer finds its own lease and goes on, and the other stops.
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

LEASE_SECONDS = 60.0
_RENEW_SECONDS = 5.0
_SETTLE_SECONDS = 0.5  # from writing a new lease to reading it back

_LOCK_FILE = ".lock"
_LEASE_FILE = ".driver.json"


class Lease(NamedTuple):
    """The content of the lease file, which is a JSON object with these keys."""

    host: str
    pid: int
    started: int | None  # when the process began, in seconds after boot. It tells a reused pid from the first
    token: str  # random, and different for each `Lock`

    @property
    def is_remote(self) -> bool:
        return self.host != socket.gethostname()


class Lock:
    """The lock of one results folder. Write only inside `held`, and call `renew` often while there."""

    def __init__(self, files: Files) -> None:
        self._files = files
        self._token = uuid.uuid4().hex
        self._next_renewal = 0.0  # by `time.monotonic`
        self._inode: int | None = None  # of the folder when it was locked, to notice if it is moved

    def holder(self) -> str | None:
        """Describe the driver that is at work in the folder, or return None if there is none."""
        lease = self._read_lease()
        if lease is None or not self._is_live(lease):
            return None
        return f"process {lease.pid} on {lease.host}"

    @contextmanager
    def held(self) -> Iterator[None]:
        """Create the folder if need be, and hold its lock. Raise `InputError` if another driver has it."""
        self._files.create()
        self._inode = self._current_inode()
        with ExitStack() as open_files:
            has_file_lock = self._take_file_lock(open_files)
            self._take_lease(has_file_lock)
            self._files.delete_old_drafts()
            try:
                yield
            finally:
                with suppress(InputError):  # another driver's lease must stay
                    self._confirm_lease()
                    self._files.delete(_LEASE_FILE)

    def renew(self) -> None:
        """Renew the lease if that is due. Raise `InputError` if the folder has been moved or taken over.

        Call this before each write. It is cheap when no renewal is due.
        """
        if self._current_inode() != self._inode:
            raise self._files.moved_error()
        if time.monotonic() > self._next_renewal:
            self._confirm_lease()
            self._write_lease(renew_after=_RENEW_SECONDS)

    def _take_file_lock(self, open_files: ExitStack) -> bool:
        """Lock the lock file until `open_files` is closed. Return False where there are no file locks."""
        if not self._files.local:
            return False
        path = os.path.join(self._files.root, _LOCK_FILE)
        try:
            file = open_files.enter_context(open(path, "ab"))  # noqa: SIM115
            return lock_file(file.fileno())
        except BlockingIOError:
            raise self._in_use_error() from None
        except OSError:  # if the folder cannot be written at all, writing the lease will say so
            return False

    def _take_lease(self, has_file_lock: bool) -> None:
        """Write this driver's lease, unless another driver has a live one."""
        lease = self._read_lease()
        # With the file lock in hand, a lease from this host can only be a leftover.
        if lease is not None and self._is_live(lease) and (lease.is_remote or not has_file_lock):
            raise self._in_use_error()
        self._write_lease(renew_after=_SETTLE_SECONDS)
        # A file lock makes a race so rare that it is not worth a wait. The first renewal would find it.
        if not has_file_lock:
            time.sleep(_SETTLE_SECONDS)
            self._confirm_lease()

    def _confirm_lease(self) -> None:
        """Raise `InputError` if another driver has replaced the lease, or if it has vanished from S3."""
        lease = self._read_lease()
        if lease is None and not self._files.local:  # S3 has no inodes, but the lease moves with its prefix
            raise self._files.moved_error()
        if lease is not None and lease.token != self._token:
            raise self._in_use_error()

    def _is_live(self, lease: Lease) -> bool:
        if lease.is_remote:
            return self._seconds_left() > 0
        return _process_start_time(lease.pid) == lease.started

    def _seconds_left(self) -> float:
        """Return how much longer another host's lease holds if it is not renewed."""
        age = self._files.age(_LEASE_FILE)
        return 0.0 if age is None else LEASE_SECONDS - age

    def _current_inode(self) -> int | None:
        """Return the inode of the folder, or None if it is in S3 or has vanished."""
        if self._files.local and os.path.isdir(self._files.root):
            return os.stat(self._files.root).st_ino
        return None

    def _read_lease(self) -> Lease | None:
        """Read the lease, or return None if it is missing or damaged."""
        content = self._files.read(_LEASE_FILE)
        try:
            stored = json.loads(content or b"")
            return Lease(*(stored[key] for key in Lease._fields))
        except (ValueError, KeyError, TypeError):
            return None

    def _write_lease(self, renew_after: float) -> None:
        pid = os.getpid()
        lease = Lease(
            host=socket.gethostname(),
            pid=pid,
            started=_process_start_time(pid),
            token=self._token,
        )
        self._files.write(_LEASE_FILE, json.dumps(lease._asdict()).encode(), durable=False)
        self._next_renewal = time.monotonic() + renew_after

    def _in_use_error(self) -> InputError:
        message = (
            f"{self._files.location} is in use by another run ({self.holder() or 'just starting'}). "
            "Wait for it, stop it, or choose another --out."
        )
        lease = self._read_lease()
        seconds_left = self._seconds_left() if lease is not None and lease.is_remote else 0.0
        if seconds_left > 0:
            message += f" If it has been killed, the folder is free again in {seconds_left:.0f} s."
        return InputError(message)


def _process_start_time(pid: int) -> int | None:
    """Return when a process began, in seconds after boot, or None if it has ended."""
    try:
        process = psutil.Process(pid)
        if process.status() == psutil.STATUS_ZOMBIE:
            return None
        return round(process.create_time() - psutil.boot_time())
    except psutil.Error:
        return None
