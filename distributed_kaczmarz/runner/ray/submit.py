"""Hand a job to a cluster through Ray's Jobs API, so that the run needs nothing more from this machine.

The job is read and checked here. It travels as it was loaded, in one compressed pickle, with the location for
its results and a copy of its folder. Ray uploads that file and this package, and starts `cli/submitted.py` on
the head node. That calls `receive_job`, and then runs the job there as the driver.
"""

import gzip
import json
import logging
import os
import pickle
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

from ...errors import InputError
from ...job import Job
from ...machine import explaining_full_temporary_folder, size_text, variables_set
from ...usercode import Code
from ...usercode.copies import Parcel, pack, unpack, what_to_leave_out
from ..progress import say
from ..worker import package
from . import LOOPBACK_HOSTS, internals, why_no_ray

if TYPE_CHECKING:
    from ray.job_submission import JobDetails

_JOB_FILE = "job.pickle.gz"
_POLL_SECONDS = 1.0
_OUTAGE_SECONDS = 120.0  # for which `follow` goes on asking
_DASHBOARD_LIMIT_BYTES = 100 << 20
_MAX_UPLOAD_BYTES = _DASHBOARD_LIMIT_BYTES - 100_000  # which leaves room for the zip file around the job

# The exit codes of `kaczmarz run`.
_FAILED = 1
_BAD_INPUT = 2
_INTERRUPTED = 130

_RAY_VARIABLES = {
    "RAY_ADDRESS": None,  # Ray lets either of these overrule the address that it is given
    "RAY_API_SERVER_ADDRESS": None,
    "RAY_RUNTIME_ENV_IGNORE_GITIGNORE": "1",  # or a .gitignore, as in a .venv, could hide this package
}


class Submission:
    """A job that has been handed to a cluster. Constructing one submits it, and `id` is Ray's name for it.

    `address` is the URL of the cluster's dashboard, and `out` is where the head node is to put the results.
    """

    def __init__(self, job: Job, address: str, out: str) -> None:
        reason = why_no_ray()
        if reason:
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
        packed = _pack_job(job, out)
        from ray.job_submission import JobSubmissionClient

        self._address = address
        environment = package.runtime_env()
        environment["env_vars"] |= internals.before_entrypoint(package.prefer_this_python)
        with self._using_jobs_api(), tempfile.TemporaryDirectory() as folder:
            self._client = JobSubmissionClient(address, headers=_read_headers())
            with explaining_full_temporary_folder("a copy of the job"):
                Path(folder, _JOB_FILE).write_bytes(packed)
            self.id: str = self._client.submit_job(
                entrypoint=f"python -m distributed_kaczmarz.cli.submitted {_JOB_FILE}",
                runtime_env={**environment, "working_dir": folder},
                metadata={"kaczmarz job": job.name},
            )

    def follow(self) -> int:
        """Copy the run's output to standard error until it ends, and return its exit code."""
        shown = ""
        while True:
            info, output = self._poll()
            print(output.removeprefix(shown), end="", file=sys.stderr, flush=True)
            shown = output
            if info.status.is_terminal():
                break
            time.sleep(_POLL_SECONDS)
        if info.status == "SUCCEEDED":
            return 0
        if info.status == "STOPPED":
            return _INTERRUPTED
        if info.driver_exit_code in (_FAILED, _BAD_INPUT, _INTERRUPTED):  # its output has said why
            return int(info.driver_exit_code)
        print(info.message, file=sys.stderr)
        return _FAILED

    def _poll(self) -> "tuple[JobDetails, str]":
        """Return the job's state and all its output. Ask again for a while if there is no answer."""
        deadline = time.monotonic() + _OUTAGE_SECONDS
        is_first_try = True
        while True:
            try:
                with self._using_jobs_api():
                    return self._client.get_job_info(self.id), self._client.get_job_logs(self.id)
            except InputError as error:
                if time.monotonic() > deadline:
                    raise InputError(f"{error}\nNo longer waiting. The job has not been stopped.") from error
            if is_first_try:
                say("The dashboard does not answer. Asking again.")
                is_first_try = False
            time.sleep(_POLL_SECONDS)

    @contextmanager
    def _using_jobs_api(self) -> Iterator[None]:
        """Turn the API's errors into InputError, and silence the log in which Ray announces each upload."""
        from ray.exceptions import RayError

        previous_level = logging.root.manager.disable
        try:
            logging.disable(max(previous_level, logging.WARNING))
            with variables_set(_RAY_VARIABLES | _without_proxy(self._address)):
                yield
        except (OSError, RuntimeError, RayError) as error:
            raise InputError(f"Cannot use Ray's Jobs API at {self._address}: {str(error).strip()}") from error
        finally:
            logging.disable(previous_level)


def _without_proxy(address: str) -> dict[str, str]:
    """Return the variables that keep requests for this machine, and their token, away from a proxy."""
    return {"no_proxy": "*"} if urlsplit(address).hostname in LOOPBACK_HOSTS else {}


def _read_headers() -> dict[str, str]:
    """Return the further headers that Ray's own command line would send."""
    try:
        headers = json.loads(os.environ.get("RAY_JOB_HEADERS") or "{}")
    except ValueError:
        headers = None
    if not isinstance(headers, dict):
        raise InputError('RAY_JOB_HEADERS must be a JSON object, such as {"X-Team": "numerics"}.')
    return headers


def _pack_job(job: Job, out: str) -> bytes:
    """Serialise a job with the files of each of its pieces. Refuse it if the dashboard would."""
    parcels = [pack(piece.code.project) if piece.code else Parcel() for piece in job.by_code()]
    packed = gzip.compress(pickle.dumps((job, out, parcels)), compresslevel=1)
    if len(packed) > _MAX_UPLOAD_BYTES:
        sizes = {name: len(file.content) for parcel in parcels for name, file in parcel.files.items()}
        raise InputError(
            f"The job takes {size_text(len(packed))} when compressed, and Ray's dashboard accepts 100 MiB "
            f"({size_text(_DASHBOARD_LIMIT_BYTES)}). {what_to_leave_out(sizes)} "
            "Or copy the job to the head node, and use `kaczmarz run --address auto` there."
        )
    return packed


def receive_job(file: str) -> tuple[Job, str]:
    """Unpack a submitted job. Return it, in a copy of its folder, and the location for its results."""
    job, out, parcels = pickle.loads(gzip.decompress(Path(file).read_bytes()))
    pieces = []
    for piece, parcel in zip(job.by_code(), parcels, strict=True):
        if piece.code:
            piece = replace(piece, code=Code(unpack(piece.code.project, parcel)))
        pieces.append(piece)
    return replace(job, pieces=pieces), out
