"""Packs a results folder as one zip file, with all that a stranger needs to read it and to run it again."""

import os
import stat
import tempfile
import time
import zipfile
from hashlib import blake2b
from importlib import metadata
from pathlib import Path

from .. import __version__
from ..analysis.report import write_report
from ..errors import InputError
from ..store import Folder, Results, read_results
from .merge import finish, merge
from .readme import readme, usual_versions
from .unpacked import Unpacked, unpacked
from .wheel import WHEEL_NAME, own_wheel


def archive(location: str, out: Path | None) -> tuple[Path, Unpacked]:
    """Write a zip file that unpacks to a results folder with the current rows. `location` stays as it is."""
    files = Folder(location).files
    name = os.path.basename(files.root)
    out = out or Path(f"{files.root if files.local else name}.zip")
    if os.path.lexists(out) and not _is_an_archive(out):
        raise InputError(
            f"{out} exists, and is no archive as this command writes it. Move it away, or give another --out."
        )
    try:
        with tempfile.TemporaryDirectory(prefix=".archive-", dir=out.parent) as temporary:
            copy = Path(temporary, "copy", name)
            if not merge([location], str(copy), keeps_job_folder=False).trials:
                raise InputError(f"{location} has no finished trial to archive. Run its job first.")
            finish(str(copy))
            results = read_results(Folder(copy))
            own = unpacked(results)
            write_report(results)
            draft = Path(temporary, "draft.zip")
            _pack(copy, _companions(results, copy, own), draft)
            draft.replace(out)
    except OSError as error:
        raise InputError(f"Cannot write {out}: {error.strerror}.") from error
    return out, own


def _pack(folder: Path, companions: dict[str, str | bytes], target: Path) -> None:
    with zipfile.ZipFile(target, "w") as packed:

        def add(name: str, content: str | bytes) -> None:
            entry = zipfile.ZipInfo(f"{folder.name}/{name}", time.localtime()[:6])
            entry.external_attr = (stat.S_IFREG | 0o644) << 16  # for all to read, whatever the author's umask
            hardly_shrinks = name.endswith((".npy", ".parquet"))
            packed.writestr(entry, content, zipfile.ZIP_STORED if hardly_shrinks else zipfile.ZIP_DEFLATED)

        for path in sorted(folder.rglob("*")):
            if path.is_file() and path != folder / ".lock":
                add(path.relative_to(folder).as_posix(), path.read_bytes())
        for name, content in companions.items():
            add(name, content)
        packed.comment = _signature(packed)


def _is_an_archive(path: Path) -> bool:
    """Return True if this package wrote the file and nobody has added to it, so that it may be replaced."""
    try:
        with zipfile.ZipFile(path) as packed:
            return packed.comment == _signature(packed)
    except (OSError, zipfile.BadZipFile):
        return False


def _signature(packed: zipfile.ZipFile) -> bytes:
    entries = [(entry.filename, entry.CRC) for entry in packed.infolist()]
    return f"kaczmarz archive {blake2b(ascii(entries).encode(), digest_size=8).hexdigest()}".encode()


def _companions(results: Results, copy: Path, own: Unpacked) -> dict[str, str | bytes]:
    """Make the files that an archive has and a results folder lacks."""
    files: dict[str, str | bytes] = {"job.yaml": results.job.text, **own.files}
    versions = usual_versions(results)
    if versions["distributed_kaczmarz"] == __version__ and (wheel := own_wheel()):
        files[WHEEL_NAME] = wheel
    pins = (f"{name.replace('_', '-')}=={versions[name]}\n" for name in versions if name != "python")
    installed = {f"{each.name}=={each.version}\n" for each in metadata.distributions()}
    files |= {"requirements.txt": "".join(pins), "environment.txt": "".join(sorted(installed, key=str.lower))}
    names = {*os.listdir(copy), *(name.partition("/")[0] for name in files)}
    return files | {"README.md": readme(results, copy.name, names, own.left_out)}
