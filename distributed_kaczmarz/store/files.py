"""Whole files under one root, on a disk or in S3. A reader never sees half of one."""

import errno
import os
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

from pyarrow import fs

from ..errors import InputError

_DRAFT = ".draft-"
_ABANDONED_SECONDS = 3600


class Files:
    def __init__(self, location: str | os.PathLike[str]) -> None:
        self.location = os.fspath(location)
        self.local = "://" not in self.location
        if self.local:
            self.root = os.path.abspath(os.path.expanduser(self.location))
            self._system = fs.LocalFileSystem()
        else:
            with self._explained("open"):
                self._system, self.root = _bucket(self.location)

    def shown(self, name: str) -> str:
        """How to name a file to the user."""
        return f"{self.location.partition('?')[0].rstrip('/')}/{name}"

    def names(self, folder: str = "", recursive: bool = False) -> list[str]:
        """What `folder` holds, by path from the root, without hidden files."""
        selector = fs.FileSelector(f"{self.root}/{folder}".rstrip("/") or "/", True, recursive)
        with self._explained("read", folder):
            if self._system.get_file_info(selector.base_dir).is_file:
                raise InputError(f"{self.shown(folder).rstrip('/')} is a file, where a folder is needed.")
            found = self._system.get_file_info(selector)
        return sorted(
            entry.path[len(self.root) :].lstrip("/")
            for entry in found
            if not entry.base_name.startswith(".") and (entry.is_file or not recursive)
        )

    def read(self, name: str) -> bytes | None:
        with self._explained("read", name):
            try:
                with self._system.open_input_stream(f"{self.root}/{name}", compression=None) as stream:
                    return bytes(stream.read())
            except (FileNotFoundError, NotADirectoryError):
                return None

    def write(self, name: str, content: bytes, durable: bool = True) -> None:
        with self._explained("write", name):
            if self.local:
                _replace(Path(self.root), name, content, durable)
            else:  # an object appears in S3 all at once
                with self._system.open_output_stream(f"{self.root}/{name}", compression=None) as stream:
                    stream.write(content)

    def delete(self, name: str) -> None:
        with self._explained("delete", name):
            self._system.delete_file(f"{self.root}/{name}")

    def delete_old_drafts(self) -> None:
        """Those of a process that was killed while it wrote. A young one may be a report's."""
        for draft in Path(self.root).glob(f"{_DRAFT}*") if self.local else ():
            with suppress(OSError):
                if time.time() - draft.stat().st_mtime > _ABANDONED_SECONDS:
                    draft.unlink()

    @contextmanager
    def _explained(self, verb: str, name: str = "") -> Iterator[None]:
        try:
            yield
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno else str(error)
            full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
            cure = " What was saved is intact. Make room, and run the same command again." if full else ""
            raise InputError(f"Cannot {verb} {self.shown(name)}: {cause.rstrip('.')}.{cure}") from error


def _replace(root: Path, name: str, content: bytes, durable: bool) -> None:
    path = root / name
    path.parent.mkdir(parents=True, exist_ok=True)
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
    url = urlsplit(location)
    if url.scheme != "s3" or not url.netloc:
        raise InputError(f"{location} is neither a folder nor an s3://bucket/prefix location.")
    query = dict(parse_qsl(url.query))
    setting = os.environ.get
    endpoint = query.get("endpoint_override") or setting("AWS_ENDPOINT_URL_S3") or setting("AWS_ENDPOINT_URL")
    region = query.get("region") or setting("AWS_REGION") or setting("AWS_DEFAULT_REGION")
    if not region:  # only AWS itself is asked where a bucket lives
        region = "us-east-1" if endpoint else fs.resolve_s3_region(url.netloc)
    system = fs.S3FileSystem(
        endpoint_override=endpoint,
        region=region,
        scheme=query.get("scheme"),
        allow_delayed_open=True,  # one request for a file under 10 MB, in place of a multipart upload
    )
    return system, f"{url.netloc}{url.path}".rstrip("/")
