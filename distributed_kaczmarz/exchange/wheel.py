"""This package as a wheel, so that an archive can be rerun with no package index that has this release."""

import io
import re
import zipfile
from base64 import urlsafe_b64encode
from hashlib import sha256
from importlib import metadata
from pathlib import Path

from .. import __version__
from ..job import bundled_jobs

_ROOT = Path(__file__).resolve().parents[1]
_TAG = "py3-none-any"
WHEEL_NAME = f"{_ROOT.name}-{__version__}-{_TAG}.whl"


def own_wheel() -> bytes | None:
    """Made from the files that are running. None if they were never installed, and so have no metadata."""
    try:
        installed = metadata.distribution(_ROOT.name)
    except metadata.PackageNotFoundError:
        return None
    jobs, info = bundled_jobs()["paper"].parent, f"{_ROOT.name}-{__version__}.dist-info"
    files = {
        f"{prefix}/{path.relative_to(folder).as_posix()}": path.read_bytes()
        for prefix, folder in ((_ROOT.name, _ROOT), (f"{_ROOT.name}/jobs", jobs))
        for path in sorted(folder.rglob("[!.]*"))
        if path.is_file() and "__pycache__" not in path.parts
    }
    for name in ("METADATA", "entry_points.txt", "licenses/LICENSE"):
        text = installed.read_text(name) or ""  # an editable install may state the version that it once had
        files[f"{info}/{name}"] = re.sub("(?m)^Version: .*", f"Version: {__version__}", text).encode()
    files[f"{info}/WHEEL"] = (
        f"Wheel-Version: 1.0\nGenerator: kaczmarz\nRoot-Is-Purelib: true\nTag: {_TAG}\n".encode()
    )
    record = [
        f"{name},sha256={urlsafe_b64encode(sha256(content).digest()).decode().rstrip('=')},{len(content)}\n"
        for name, content in files.items()
    ]
    files[f"{info}/RECORD"] = "".join([*record, f"{info}/RECORD,,\n"]).encode()
    with zipfile.ZipFile(wheel := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as packed:
        for name, content in files.items():
            packed.writestr(name, content)
    return wheel.getvalue()
