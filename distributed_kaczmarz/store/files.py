"""Read and write whole files under one root, on a disk or in S3. All of `store` goes through this module.

Every write is atomic: a reader sees the old content or the new, even if the writer is killed. On a disk the
content goes to a hidden *draft*, which is then renamed over the file. In S3 an object appears all at once.

A file's *name* is its path from the root, with forward slashes. Every failure of the file system is raised as
an `InputError` that names the file and the cause.
"""

import errno
import os
import re
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.parse import parse_qsl

from pyarrow import ArrowInvalid, NativeFile, fs

from ..errors import InputError, suggestion
from ..machine import DISK_FULL_ERRORS

_DRAFT_PREFIX = ".draft-"  # followed by 32 hexadecimal digits
_MAX_DRAFT_AGE_SECONDS = 3600
_S3_OPTIONS = ("endpoint_override", "region", "scheme")


class Files:
    """The files under a folder on a disk, or under "s3://bucket/prefix?option=value"."""

    def __init__(self, location: str | os.PathLike[str]) -> None:
        self.location = os.fspath(location)  # as the user gave it, for messages
        # "s3:/bucket" is what pathlib makes of "s3://bucket". It is refused, and not taken for a folder.
        self.local = "://" not in self.location and not self.location.startswith("s3:/")
        if self.local:
            self.root = os.path.abspath(os.path.expanduser(self.location))
            self._file_system = fs.LocalFileSystem()
        else:
            with self._explain_errors("open"):
                self._file_system, self.root = _connect_to_s3(self.location)

    def display_path(self, name: str) -> str:
        """Return the path of a file for a message to the user, without the options of an S3 location."""
        root = self.location if self.local else self.location.partition("?")[0]
        return f"{root.rstrip('/')}/{name}"

    def names(self, folder: str = "") -> list[str]:
        """List the files and folders in `folder`, sorted, without hidden ones. A missing folder has none."""
        return [self._name_of(entry) for entry in self._list(folder)]

    def any_file(self, folder: str = "") -> str | None:
        """Return the name of some file or link at any depth that is not hidden, or None if there is none.

        Empty folders do not count, because workflow tools make those in advance.
        """
        for entry in self._list(folder):
            name = self._name_of(entry)
            if entry.type != fs.FileType.Directory or os.path.islink(entry.path):
                return name
            file_inside = self.any_file(name)
            if file_inside:
                return file_inside
        return None

    def read(self, name: str) -> bytes | None:
        """Return the content of a file, or None if there is no such file."""
        with self._explain_errors("read", name):
            try:
                with self._file_system.open_input_stream(self._path(name), compression=None) as stream:
                    return bytes(stream.read())
            except (FileNotFoundError, NotADirectoryError):
                return None

    @contextmanager
    def open_seekable(self, name: str) -> Iterator[NativeFile | None]:
        """Open a file in order to read parts of it. Yield None if there is no such file."""
        with self._explain_errors("read", name):
            try:
                file = self._file_system.open_input_file(self._path(name))
            except (FileNotFoundError, NotADirectoryError):
                yield None
            else:
                with file:
                    yield file

    def create(self) -> None:
        """Make the root. `write` never does, or a run would go on in a new folder if its own were moved."""
        if self.local:
            with self._explain_errors("write"):
                os.makedirs(self.root, exist_ok=True)

    def write(self, name: str, content: bytes, durable: bool = True) -> None:
        """Create or replace a file atomically. If it is `durable`, wait until the content is on the disk."""
        with self._explain_errors("write", name):
            if self.local:
                _replace_atomically(Path(self.root), name, content, durable)
            else:
                with self._file_system.open_output_stream(self._path(name), compression=None) as stream:
                    stream.write(content)

    def age(self, name: str) -> float | None:
        """Return the seconds since a file was written, or None if there is no such file.

        Both times are by the file system's own clock, since those of the hosts that share it may differ.
        """
        written = self._time_written(name)
        return None if written is None else self._time_now() - written

    def delete(self, name: str) -> None:
        """Delete a file, if it exists."""
        with self._explain_errors("delete", name), suppress(FileNotFoundError):
            self._file_system.delete_file(self._path(name))

    def delete_old_drafts(self) -> None:
        """Delete the drafts that killed processes have left.

        A young draft stays, since another process may be writing a report.
        """
        if not self.local:
            return
        for draft in Path(self.root).glob(_DRAFT_PREFIX + "[0-9a-f]" * 32):
            with suppress(OSError):
                if time.time() - draft.stat().st_mtime > _MAX_DRAFT_AGE_SECONDS:
                    draft.unlink()

    def moved_error(self) -> InputError:
        """Return the error to raise if the root has vanished during a run."""
        return InputError(
            f"{self.location} was moved or deleted while it was being written. If it was moved, what was "
            "saved went with it: move it back, or give its new place as --out, and run the command again."
        )

    def _time_written(self, name: str) -> float | None:
        with self._explain_errors("read", name):
            nanoseconds = self._file_system.get_file_info(self._path(name)).mtime_ns
        return None if nanoseconds is None else float(nanoseconds) / 1e9

    def _time_now(self) -> float:
        """Return the time that a new file gets, or this host's time if it may not write one."""
        probe = f"{_DRAFT_PREFIX}{uuid.uuid4().hex}"
        now = None
        with suppress(InputError):
            self.write(probe, b"", durable=False)
            now = self._time_written(probe)
            self.delete(probe)
        return time.time() if now is None else now

    def _list(self, folder: str) -> list[fs.FileInfo]:
        """Return the entries of a folder that are not hidden, sorted by name."""
        path = self._path(folder).rstrip("/") or "/"
        with self._explain_errors("read", folder):
            if self._file_system.get_file_info(path).is_file:
                message = f"{self.display_path(folder).rstrip('/')} is a file, where a folder is needed."
                if self.root.endswith(".zip"):
                    message += " Unzip it, and name the folder that it holds."
                raise InputError(message)
            entries = self._file_system.get_file_info(fs.FileSelector(path, allow_not_found=True))
        visible = [entry for entry in entries if not entry.base_name.startswith(".")]
        return sorted(visible, key=self._name_of)

    def _path(self, name: str) -> str:
        return f"{self.root}/{name}"

    def _name_of(self, entry: fs.FileInfo) -> str:
        return str(entry.path[len(self.root) :].lstrip("/"))

    @contextmanager
    def _explain_errors(self, verb: str, name: str = "") -> Iterator[None]:
        """Turn the file system's errors into an `InputError` of the form "Cannot <verb> <file>: <cause>"."""
        try:
            yield
        except ArrowInvalid as error:
            raise InputError(f"Cannot {verb} {self.display_path(name)}: {str(error).rstrip('.')}.") from error
        except OSError as error:
            if name and error.errno == errno.ENOENT and self.local and not os.path.isdir(self.root):
                raise self.moved_error() from error
            cause = os.strerror(error.errno) if error.errno else str(error)
            message = f"Cannot {verb} {self.display_path(name)}: {cause.rstrip('.')}."
            if error.errno in DISK_FULL_ERRORS:
                message += " What was saved is intact. Make room, and run the same command again."
            raise InputError(message) from error


def _replace_atomically(root: Path, name: str, content: bytes, durable: bool) -> None:
    """Write a draft, and rename it to `name`. Make the folders below the root, but never the root itself."""
    path = root / name
    folder = root
    for folder_name in Path(name).parent.parts:
        folder /= folder_name
        folder.mkdir(exist_ok=True)

    # Polars would read even a hidden draft beside the file, so the draft goes in the root. But a file cannot
    # be renamed from one disk to another.
    is_same_disk = root.stat().st_dev == path.parent.stat().st_dev
    draft_folder = root if is_same_disk else path.parent
    draft = draft_folder / f"{_DRAFT_PREFIX}{uuid.uuid4().hex}"
    try:
        with draft.open("wb") as stream:
            stream.write(content)
            if durable:
                stream.flush()
                os.fsync(stream.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _connect_to_s3(location: str) -> tuple[fs.FileSystem, str]:
    """Return the file system of an S3 location, and the path of its root as "bucket/prefix"."""
    url, _, query = location.partition("?")
    bucket, folders = _parse_s3_url(url)
    options = dict(parse_qsl(query, keep_blank_values=True))
    unknown_options = options.keys() - _S3_OPTIONS
    if unknown_options:
        key = min(unknown_options)
        raise InputError(
            f'In {url}, "?" begins the options, and there is none called "{key}". '
            f"{suggestion(key, _S3_OPTIONS)}"
        )

    endpoint = (
        options.get("endpoint_override") or os.getenv("AWS_ENDPOINT_URL_S3") or os.getenv("AWS_ENDPOINT_URL")
    )
    region = options.get("region") or os.getenv("AWS_REGION") or os.getenv("AWS_DEFAULT_REGION")
    if not region:
        # The look-up contacts AWS, which must not happen for a bucket on another server.
        region = "us-east-1" if endpoint else fs.resolve_s3_region(bucket)
    file_system = fs.S3FileSystem(
        endpoint_override=endpoint,
        region=region,
        scheme=options.get("scheme"),
        allow_delayed_open=True,  # one request for a file under 10 MB, in place of a multipart upload
    )
    return file_system, "/".join([bucket, *folders])


def _parse_s3_url(url: str) -> tuple[str, list[str]]:
    """Return the bucket, and the folders of the prefix. `urlsplit` would end the prefix at a "#"."""
    match = re.fullmatch(r"s3://(?P<bucket>[\w.-]+)(?P<prefix>/.*)?", url, re.IGNORECASE)
    if match is None:
        raise InputError(f"{url} is neither a folder nor an s3://bucket/prefix location.")
    prefix = match["prefix"] or ""
    folders = [name for name in prefix.split("/") if name not in ("", ".")]
    if ".." in folders:
        raise InputError(f'{url} has "..", which S3 does not understand. Write the prefix out.')
    return match["bucket"], folders
