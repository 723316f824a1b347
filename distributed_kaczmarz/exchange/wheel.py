"""Pack this package as a wheel, so that an archive can be rerun even if no package index has this release.

The wheel is made from the files that are running, since an installed package has no source tree to build
from. A wheel is a zip file of the package with a `.dist-info` folder, whose RECORD lists every file's hash.
"""

import io
import re
import zipfile
from base64 import urlsafe_b64encode
from hashlib import sha256
from importlib import metadata
from pathlib import Path

from .. import __version__
from ..job import bundled_jobs

_PACKAGE_FOLDER = Path(__file__).resolve().parents[1]
_PACKAGE = _PACKAGE_FOLDER.name
_DIST_INFO = f"{_PACKAGE}-{__version__}.dist-info"
_TAG = "py3-none-any"  # pure Python, for any platform
WHEEL_NAME = f"{_PACKAGE}-{__version__}-{_TAG}.whl"


def build_own_wheel() -> bytes | None:
    """Return the content of the wheel, or None if the package was never installed and so has no metadata."""
    try:
        distribution = metadata.distribution(_PACKAGE)
    except metadata.PackageNotFoundError:
        return None

    jobs_folder = bundled_jobs()["paper"].parent  # in a checkout, it lies beside the package
    files = _read_folder(_PACKAGE_FOLDER, _PACKAGE)
    files |= _read_folder(jobs_folder, f"{_PACKAGE}/jobs")
    files |= _make_metadata(distribution)
    files[f"{_DIST_INFO}/RECORD"] = _make_record(files)

    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as wheel:
        for name, content in files.items():
            wheel.writestr(name, content)
    return buffer.getvalue()


def _read_folder(folder: Path, prefix: str) -> dict[str, bytes]:
    """Read all but the hidden files and the caches in `folder`, by their paths under `prefix`."""
    files = {}
    for path in sorted(folder.rglob("[!.]*")):
        if path.is_file() and "__pycache__" not in path.parts:
            files[f"{prefix}/{path.relative_to(folder).as_posix()}"] = path.read_bytes()
    return files


def _make_metadata(distribution: metadata.Distribution) -> dict[str, bytes]:
    """Return the files of the `.dist-info` folder, other than RECORD, by their paths."""
    files = {}
    for name in ("METADATA", "entry_points.txt", "licenses/LICENSE"):
        text = distribution.read_text(name) or ""
        # An editable install states the version that it had when it was installed.
        text = re.sub("^Version: .*", f"Version: {__version__}", text, flags=re.MULTILINE)
        files[f"{_DIST_INFO}/{name}"] = text.encode()
    wheel_info = f"Wheel-Version: 1.0\nGenerator: kaczmarz\nRoot-Is-Purelib: true\nTag: {_TAG}\n"
    files[f"{_DIST_INFO}/WHEEL"] = wheel_info.encode()
    return files


def _make_record(files: dict[str, bytes]) -> bytes:
    """Return the RECORD of these files: a line with the path, the hash and the size of each."""
    lines = []
    for name, content in files.items():
        checksum = urlsafe_b64encode(sha256(content).digest()).decode().rstrip("=")
        lines.append(f"{name},sha256={checksum},{len(content)}\n")
    lines.append(f"{_DIST_INFO}/RECORD,,\n")  # it lists itself, without a hash
    return "".join(lines).encode()
