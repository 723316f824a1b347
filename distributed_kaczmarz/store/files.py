"""Whole files under one root, on a disk or in S3. A reader never sees half of one."""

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

_DRAFT = ".draft-"
_ABANDONED_SECONDS = 3600
_S3_OPTIONS = ("endpoint_override", "region", "scheme")


class Files:
    def __init__(self, location: str | os.PathLike[str]) -> None:
        self.location = os.fspath(location)
        self.local = "://" not in self.location and not self.location.startswith("s3:/")
        if self.local:
            self.root = os.path.abspath(os.path.expanduser(self.location))
            self._system = fs.LocalFileSystem()
        else:
            with self._explained("open"):
                self._system, self.root = _bucket(self.location)

    def shown(self, name: str) -> str:
        """Name a file to the user."""
        root = self.location if self.local else self.location.partition("?")[0]
        return f"{root.rstrip('/')}/{name}"

    def names(self, folder: str = "") -> list[str]:
        """List what `folder` holds, by path from the root, without hidden files."""
        return [self._name(entry) for entry in self._entries(folder)]

    def any_file(self, folder: str = "") -> str | None:
        """Find a file at any depth that is not hidden. Workflow tools make empty folders in advance."""
        for entry in self._entries(folder):
            name = self._name(entry)
            if entry.type != fs.FileType.Directory or os.path.islink(entry.path):
                return name
            if inside := self.any_file(name):
                return inside
        return None

    def read(self, name: str) -> bytes | None:
        with self._explained("read", name):
            try:
                with self._system.open_input_stream(f"{self.root}/{name}", compression=None) as stream:
                    return bytes(stream.read())
            except (FileNotFoundError, NotADirectoryError):
                return None

    @contextmanager
    def opened(self, name: str) -> Iterator[NativeFile | None]:
        """Open a file to read parts of it. It is None if there is no such file."""
        with self._explained("read", name):
            try:
                file = self._system.open_input_file(f"{self.root}/{name}")
            except (FileNotFoundError, NotADirectoryError):
                yield None
            else:
                with file:
                    yield file

    def create(self) -> None:
        """Make the root. `write` never does, or a run would go on in a new folder if its own were moved."""
        if self.local:
            with self._explained("write"):
                os.makedirs(self.root, exist_ok=True)

    def write(self, name: str, content: bytes, durable: bool = True) -> None:
        with self._explained("write", name):
            if self.local:
                _replace(Path(self.root), name, content, durable)
            else:  # an object appears in S3 all at once
                with self._system.open_output_stream(f"{self.root}/{name}", compression=None) as stream:
                    stream.write(content)

    def delete(self, name: str) -> None:
        with self._explained("delete", name), suppress(FileNotFoundError):
            self._system.delete_file(f"{self.root}/{name}")

    def delete_old_drafts(self) -> None:
        """Delete those of a process that was killed while it wrote. A young one may be a report's."""
        if not self.local:
            return
        for draft in Path(self.root).glob(_DRAFT + "[0-9a-f]" * 32):
            with suppress(OSError):
                if time.time() - draft.stat().st_mtime > _ABANDONED_SECONDS:
                    draft.unlink()

    def moved(self) -> InputError:
        return InputError(
            f"{self.location} was moved or deleted while it was being written. If it was moved, what was "
            "saved went with it: move it back, or give its new place as --out, and run the command again."
        )

    def _entries(self, folder: str) -> list[fs.FileInfo]:
        selector = fs.FileSelector(f"{self.root}/{folder}".rstrip("/") or "/", allow_not_found=True)
        with self._explained("read", folder):
            if self._system.get_file_info(selector.base_dir).is_file:
                cure = " Unzip it, and name the folder that it holds." if self.root.endswith(".zip") else ""
                raise InputError(
                    f"{self.shown(folder).rstrip('/')} is a file, where a folder is needed.{cure}"
                )
            found = self._system.get_file_info(selector)
        return sorted((entry for entry in found if not entry.base_name.startswith(".")), key=self._name)

    def _name(self, entry: fs.FileInfo) -> str:
        return str(entry.path[len(self.root) :].lstrip("/"))

    @contextmanager
    def _explained(self, verb: str, name: str = "") -> Iterator[None]:
        try:
            yield
        except ArrowInvalid as error:
            raise InputError(f"Cannot {verb} {self.shown(name)}: {str(error).rstrip('.')}.") from error
        except OSError as error:
            if name and error.errno == errno.ENOENT and self.local and not os.path.isdir(self.root):
                raise self.moved() from error
            cause = os.strerror(error.errno) if error.errno else str(error)
            full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
            cure = " What was saved is intact. Make room, and run the same command again." if full else ""
            raise InputError(f"Cannot {verb} {self.shown(name)}: {cause.rstrip('.')}.{cure}") from error


def _replace(root: Path, name: str, content: bytes, durable: bool) -> None:
    path = root / name
    for folder in Path(name).parents[-2::-1]:
        (root / folder).mkdir(exist_ok=True)
    # Not beside the file, where polars would read even a hidden draft, unless that is another disk.
    same_disk = root.stat().st_dev == path.parent.stat().st_dev
    draft = (root if same_disk else path.parent) / f"{_DRAFT}{uuid.uuid4().hex}"
    try:
        with draft.open("wb") as stream:
            stream.write(content)
            if durable:
                stream.flush()
                os.fsync(stream.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _bucket(location: str) -> tuple[fs.FileSystem, str]:
    """Split a location by hand, since to a parser of URLs "#" would end the prefix."""
    path, _, options = location.partition("?")
    match = re.fullmatch(r"s3://([\w.-]+)(/.*)?", path, re.IGNORECASE)
    if match is None:
        raise InputError(f"{path} is neither a folder nor an s3://bucket/prefix location.")
    bucket = match[1]
    folders = [name for name in (match[2] or "").split("/") if name not in ("", ".")]
    if ".." in folders:
        raise InputError(f'{path} has "..", which S3 does not understand. Write the prefix out.')
    query = dict(parse_qsl(options, keep_blank_values=True))
    if unknown := query.keys() - _S3_OPTIONS:
        key = min(unknown)
        raise InputError(
            f'In {path}, "?" begins the options, and there is none called "{key}". '
            f"{suggestion(key, _S3_OPTIONS)}"
        )
    setting = os.environ.get
    endpoint = query.get("endpoint_override") or setting("AWS_ENDPOINT_URL_S3") or setting("AWS_ENDPOINT_URL")
    region = query.get("region") or setting("AWS_REGION") or setting("AWS_DEFAULT_REGION")
    if not region:  # only AWS itself is asked where a bucket lives
        region = "us-east-1" if endpoint else fs.resolve_s3_region(bucket)
    system = fs.S3FileSystem(
        endpoint_override=endpoint,
        region=region,
        scheme=query.get("scheme"),
        allow_delayed_open=True,  # one request for a file under 10 MB, in place of a multipart upload
    )
    return system, "/".join([bucket, *folders])
