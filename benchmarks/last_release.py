"""The last release, fetched from this repository's history, to measure beside today's code."""

import io
import subprocess
import tarfile
from pathlib import Path

COMMIT = "57ad431"
ROOT = Path(__file__).parents[1]


def fetch(folder):
    """Unpack it in `folder`, which then serves as PYTHONPATH."""
    done = subprocess.run(["git", "-C", ROOT, "archive", COMMIT], capture_output=True)
    if done.returncode:
        raise SystemExit(f"This needs a full clone, with the commit {COMMIT}: {done.stderr.decode().strip()}")
    with tarfile.open(fileobj=io.BytesIO(done.stdout)) as archive:
        archive.extractall(folder, filter="data")
    return folder
