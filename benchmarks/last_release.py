"""The last release, fetched from this repository's history, to measure beside the working copy."""

import io
import subprocess
import tarfile
from pathlib import Path

COMMIT = "57ad431"
ROOT = Path(__file__).parents[1]


def both_versions(scratch: Path) -> dict[str, Path]:
    """Unpack the release under `scratch`. Return its root and the working copy's, each fit for PYTHONPATH."""
    git = subprocess.run(["git", "-C", ROOT, "archive", COMMIT], capture_output=True)
    if git.returncode != 0:
        raise SystemExit(f"This needs a full clone, with the commit {COMMIT}: {git.stderr.decode().strip()}")
    release = scratch / "release"
    with tarfile.open(fileobj=io.BytesIO(git.stdout)) as archive:
        archive.extractall(release, filter="data")
    return {"release": release, "now": ROOT}
