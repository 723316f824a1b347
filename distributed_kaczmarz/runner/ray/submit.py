"""Hands a job to a cluster through Ray's Jobs API, so that the run needs nothing more from here.

The job is read and checked here, and travels as it was loaded, with the user's files inside it.
"""

import gzip
import logging
import pickle
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ...errors import InputError
from ...job import Job
from ...machine import variables_set
from .. import package

_JOB_FILE = "job.pickle.gz"
_POLL_SECONDS = 1.0
_SETTINGS = {
    "RAY_ADDRESS": None,  # Ray lets either of these overrule the address that it is given
    "RAY_API_SERVER_ADDRESS": None,
    "RAY_RUNTIME_ENV_IGNORE_GITIGNORE": "1",
}


class Submission:
    def __init__(self, job: Job, address: str, out: str) -> None:
        if not address.startswith(("http://", "https://")):
            raise InputError(
                f'"{address}" is not the URL of a Ray dashboard. Give one such as http://127.0.0.1:8265.'
            )
        if not out.startswith(("/", "~", "s3://")):
            raise InputError(
                f'--out "{out}" is relative, and would vanish with the job\'s temporary folder. '
                "Give an s3:// location, or an absolute path on the head node."
            )
        from ray._private.ray_constants import WORKER_PROCESS_SETUP_HOOK_ENV_VAR as HOOK_VARIABLE
        from ray.job_submission import JobSubmissionClient

        for chatty in ("ray.dashboard.modules.dashboard_sdk", "ray._private.runtime_env.packaging"):
            logging.getLogger(chatty).setLevel(logging.ERROR)
        self._address = address
        # Ray's documented `worker_process_setup_hook` does not reach the process that starts the job.
        variables = {HOOK_VARIABLE: f"{package.__name__}.{package.prefer_this_python.__name__}"}
        with self._explained(), variables_set(_SETTINGS), tempfile.TemporaryDirectory() as folder:
            self._client = JobSubmissionClient(address)
            Path(folder, _JOB_FILE).write_bytes(gzip.compress(pickle.dumps((job, out)), 1))
            self.id: str = self._client.submit_job(
                entrypoint=f"python -m distributed_kaczmarz.cli.submitted {_JOB_FILE}",
                runtime_env=package.runtime_env() | {"working_dir": folder, "env_vars": variables},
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

        try:
            yield
        except (OSError, RuntimeError, RayError) as error:
            raise InputError(f"Cannot use Ray's Jobs API at {self._address}: {str(error).strip()}") from error


def unpack(file: str) -> tuple[Job, str]:
    job, out = pickle.loads(gzip.decompress(Path(file).read_bytes()))
    return job, out
