"""Pack a results folder as one zip file, with all that a stranger needs to read it and to run it again.

The folder is first copied by a merge with a single source. That leaves out the superseded rows and the code
that only they used. The copy gets a fresh report, and is zipped together with the files of `_extra_files`.
"""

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
from .merge import finish_merge, merge
from .readme import commonest_versions, make_readme
from .unpacking import UnpackedCode, unpack_code
from .wheel import WHEEL_NAME, build_own_wheel

# A regular file that all may read, whatever the author's umask. A zip entry has its mode in the high 16 bits.
_ENTRY_ATTRIBUTES = (stat.S_IFREG | 0o644) << 16
_INCOMPRESSIBLE_SUFFIXES = (".npy", ".parquet")


def write_archive(location: str, out: Path | None) -> tuple[Path, UnpackedCode]:
    """Write a zip file that unpacks to a results folder with the current rows of `location`.

    Return its path, and what it holds of the user's code and data. If `out` is None, the file is named after
    the folder. It lies beside a local folder, and otherwise in the working directory.
    """
    files = Folder(location).files
    name = os.path.basename(files.root)
    if out is None:
        out = Path(f"{files.root}.zip" if files.local else f"{name}.zip")
    if os.path.lexists(out) and not _is_unchanged_archive(out):
        raise InputError(
            f"{out} exists, and is no archive as this command writes it. Move it away, or give another --out."
        )

    try:
        # The work is done beside `out`, so that the finished file can replace it in one step.
        with tempfile.TemporaryDirectory(prefix=".archive-", dir=out.parent) as temporary:
            copy = Path(temporary, "copy", name)
            results = _copy_current_rows(location, copy)
            code = unpack_code(results)
            write_report(results)
            draft = Path(temporary, "draft.zip")
            _write_zip(draft, copy, _extra_files(results, copy, code))
            draft.replace(out)
    except OSError as error:
        raise InputError(f"Cannot write {out}: {error.strerror}.") from error
    return out, code


def _copy_current_rows(location: str, copy: Path) -> Results:
    """Make a new results folder with the current rows of `location`, and return its results."""
    summary = merge([location], str(copy), keep_job_folder=False)
    if summary.n_trials == 0:
        raise InputError(f"{location} has no finished trial to archive. Run its job first.")
    finish_merge(str(copy))
    return read_results(Folder(copy))


def _extra_files(results: Results, copy: Path, code: UnpackedCode) -> dict[str, str | bytes]:
    """Make the files that an archive has and a results folder lacks, by their paths."""
    files: dict[str, str | bytes] = {"job.yaml": results.job.text, **code.files}

    versions = commonest_versions(results)
    if versions["distributed_kaczmarz"] == __version__:  # or else the release that ran is not at hand
        wheel = build_own_wheel()
        if wheel is not None:
            files[WHEEL_NAME] = wheel

    pins = [f"{name.replace('_', '-')}=={versions[name]}\n" for name in versions if name != "python"]
    files["requirements.txt"] = "".join(pins)
    installed = {f"{package.name}=={package.version}\n" for package in metadata.distributions()}
    files["environment.txt"] = "".join(sorted(installed, key=str.lower))

    top_level_names = set(os.listdir(copy)) | {path.partition("/")[0] for path in files}
    files["README.md"] = make_readme(results, copy.name, top_level_names, code.left_out)
    return files


def _write_zip(path: Path, folder: Path, extra_files: dict[str, str | bytes]) -> None:
    """Zip `folder` under its own name, with `extra_files` in it, and sign the result."""
    with zipfile.ZipFile(path, "w") as archive:
        for file in sorted(folder.rglob("*")):
            if file.is_file() and file != folder / ".lock":
                _add_entry(archive, file.relative_to(folder.parent).as_posix(), file.read_bytes())
        for name, content in extra_files.items():
            _add_entry(archive, f"{folder.name}/{name}", content)
        archive.comment = _signature(archive)


def _add_entry(archive: zipfile.ZipFile, name: str, content: str | bytes) -> None:
    entry = zipfile.ZipInfo(name, date_time=time.localtime()[:6])
    entry.external_attr = _ENTRY_ATTRIBUTES
    compression = zipfile.ZIP_STORED if name.endswith(_INCOMPRESSIBLE_SUFFIXES) else zipfile.ZIP_DEFLATED
    archive.writestr(entry, content, compression)


def _is_unchanged_archive(path: Path) -> bool:
    """Return True if this package wrote the file and nobody has changed it, so that it may be replaced."""
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.comment == _signature(archive)
    except (OSError, zipfile.BadZipFile):
        return False


def _signature(archive: zipfile.ZipFile) -> bytes:
    """Return the comment that marks a zip file as ours: a digest of its entries' names and checksums."""
    entries = [(entry.filename, entry.CRC) for entry in archive.infolist()]
    digest = blake2b(ascii(entries).encode(), digest_size=8).hexdigest()
    return f"kaczmarz archive {digest}".encode()
