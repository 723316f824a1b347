"""Hands a job to a cluster through Ray's Jobs API, so that the run needs nothing more from here.

The job is read and checked here, and travels as it was loaded, with a copy of its folder.
"""

import gzip
import logging
import pickle
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from ...errors import InputError
from ...job import Job
from ...machine import size_text, variables_set
from ...usercode import Code
from ...usercode.copies import Parcel, pack, unpack, what_to_leave_out
from ..worker import package
from . import internals, why_no_ray

_JOB_FILE = "job.pickle.gz"
_POLL_SECONDS = 1.0
_LARGEST_UPLOAD = (100 << 20) - 100_000  # what the dashboard takes, less the zip file around the job
_SETTINGS = {
    "RAY_ADDRESS": None,  # Ray lets either of these overrule the address that it is given
    "RAY_API_SERVER_ADDRESS": None,
    "RAY_RUNTIME_ENV_IGNORE_GITIGNORE": "1",
}


class Submission:
    def __init__(self, job: Job, address: str, out: str) -> None:
        if reason := why_no_ray():
            raise InputError(f"{reason}. Submit the job from a Python that has Ray.")
        if not address.startswith(("http://", "https://")):
            raise InputError(
                f'"{address}" is not the URL of a Ray dashboard. Give one such as http://127.0.0.1:8265.'
            )
        if not out.startswith(("/", "~", "s3://")):
            raise InputError(
                f'--out "{out}" is relative, and would vanish with the job\'s temporary folder. '
                "Give an s3:// location, or an absolute path on the head node."
            )
        packed = _pack(job, out)
        from ray.job_submission import JobSubmissionClient

        self._address = address
        environment = package.runtime_env()
        environment["env_vars"] |= internals.before_entrypoint(package.prefer_this_python)
        with self._explained(), variables_set(_SETTINGS), tempfile.TemporaryDirectory() as folder:
            self._client = JobSubmissionClient(address)
            Path(folder, _JOB_FILE).write_bytes(packed)
            self.id: str = self._client.submit_job(
                entrypoint=f"python -m distributed_kaczmarz.cli.submitted {_JOB_FILE}",
                runtime_env=environment | {"working_dir": folder},
                metadata={"kaczmarz job": job.name},
            )

    def follow(self) -> int:
        """Copy the run's output to standard error until it ends, and return its exit code."""
        shown = ""
        while True:
            with self._explained():
                info = self._client.get_job_info(self.id)
                output = self._client.get_job_logs(self.id)
            print(output.removeprefix(shown), end="", file=sys.stderr, flush=True)
            shown = output
            if info.status.is_terminal():
                break
            time.sleep(_POLL_SECONDS)
        if info.status == "SUCCEEDED":
            return 0
        if info.status == "STOPPED":
            return 130
        if info.driver_exit_code in (1, 2, 130):
            return int(info.driver_exit_code)
        print(info.message, file=sys.stderr)
        return 1

    @contextmanager
    def _explained(self) -> Iterator[None]:
        from ray.exceptions import RayError

        silenced = logging.root.manager.disable
        try:
            logging.disable(max(silenced, logging.WARNING))  # Ray announces each upload
            yield
        except (OSError, RuntimeError, RayError) as error:
            raise InputError(f"Cannot use Ray's Jobs API at {self._address}: {str(error).strip()}") from error
        finally:
            logging.disable(silenced)


def _pack(job: Job, out: str) -> bytes:
    parcels = [pack(piece.code.project) if piece.code else Parcel() for piece in job.by_code()]
    packed = gzip.compress(pickle.dumps((job, out, parcels)), 1)
    if len(packed) > _LARGEST_UPLOAD:
        sizes = {name: len(file.content) for parcel in parcels for name, file in parcel.files.items()}
        raise InputError(
            f"The job takes {size_text(len(packed))} when compressed, and Ray's dashboard accepts 100 MiB "
            f"({size_text(100 << 20)}). {what_to_leave_out(sizes)} Or copy the job to the head node, and use "
            "`kaczmarz run --address auto` there."
        )
    return packed


def receive(file: str) -> tuple[Job, str]:
    """The job, in a copy of its folder, and where its results go."""
    job, out, parcels = pickle.loads(gzip.decompress(Path(file).read_bytes()))
    pieces = [
        replace(piece, code=Code(unpack(piece.code.project, parcel))) if piece.code else piece
        for piece, parcel in zip(job.by_code(), parcels, strict=True)
    ]
    return replace(job, pieces=pieces), out
