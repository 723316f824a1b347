"""A trial's row in the results: what was asked for, what came of it, and where it ran."""

import json
import platform
import socket
from contextlib import suppress
from datetime import UTC, datetime
from functools import cache
from hashlib import blake2b
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

from threadpoolctl import threadpool_info

from .. import __version__
from ..usercode.inputs import Inputs, merged
from .identity import Trial

if TYPE_CHECKING:
    from ..solver import Result

Record = dict[str, Any]

_MEASURES = ("iterations", "cpu_seconds", "rse", "residual_norm", "violation")
_COUNTS = {"residuals": "residual_count", "gradients": "gradient_count", "projections": "projection_count"}
_HISTORY = {f"history_{name}": name for name in ("iterations", "cpu_seconds", "error")} | {
    "history_residuals": "residual_count",
    "history_gradients": "gradient_count",
}
_NO_OUTCOME = dict.fromkeys(
    [*_MEASURES, *_COUNTS, *_HISTORY, "x_digest", "history_metric", "metrics", "history_metrics"]
)
_LONGEST_TEXT = 20_000


def request(trial: Trial) -> Record:
    """The columns that are known before the trial runs."""
    cell, parameters = trial.cell, trial.parameters
    given = json.loads(parameters)
    problem, constraints, method = given["problem"], given["constraints"] or {}, given["method"]
    return {
        "trial_id": trial.trial_id,
        "experiment": cell.experiment,
        "problem": problem["name"],
        # A builder of the user's may mean anything by these names, so its sizes wait until it has run.
        "m": None if cell.problem.is_own else problem.get("m"),
        "n": None if cell.problem.is_own else problem.get("n"),
        "constraints": constraints.get("name"),
        "method": method["name"],
        "repeat": trial.repeat,
        "parameters": parameters,
        "tuned": cell.method.tuned or None,
        "seed": trial.seed,
        "instance_seed": trial.instance_seed,
        "fingerprint": trial.fingerprint,
        "numerics_digest": cell.numerics_digest,
        "code_digest": cell.code_digest,
        "formulas": cell.formulas or None,
        **dict.fromkeys(["code_archive", "inputs", "witness", "run", "build_seconds", "solve_seconds"]),
    }


def outcome(result: "Result") -> Record:
    return {
        "status": str(result.status),
        "message": result.message,
        "traceback": None,
        **{name: getattr(result, name) for name in _MEASURES},
        **{column: getattr(result, name) for column, name in _COUNTS.items()},
        "x_digest": blake2b(result.x.tobytes(), digest_size=16).hexdigest(),
        "history_metric": result.history.metric,
        **{column: getattr(result.history, name).tolist() for column, name in _HISTORY.items()},
        "metrics": result.metrics or None,
        "history_metrics": {name: values.tolist() for name, values in result.history.metrics.items()} or None,
    }


def failure(status: str, message: str, traceback: str) -> Record:
    texts = {"message": _storable(message), "traceback": _storable(traceback) or None}
    return {**_NO_OUTCOME, "status": str(status), **texts}


def with_inputs(record: Record, inputs: Inputs) -> Record:
    """`inputs` came first, as when they are those of a shared instance."""
    own = json.loads(record["inputs"] or "{}")
    return record | {"inputs": json.dumps(merged(inputs, own), sort_keys=True)}


def provenance(wall_seconds: float) -> Record:
    return {**_machine(), "wall_seconds": wall_seconds, "finished_at": datetime.now(UTC)}


def failed_record(trial: Trial, status: str, message: str, traceback: str = "") -> Record:
    """For a trial that never returned. Where it ran is unknown, and is left empty."""
    unknown = dict.fromkeys(["host", "processor", "blas", "wall_seconds"])
    return {**request(trial), **failure(status, message, traceback), **provenance(0), **unknown}


def _storable(text: str) -> str:
    if len(text) > _LONGEST_TEXT:
        text = f"{text[: _LONGEST_TEXT // 2]}\n[...]\n{text[-_LONGEST_TEXT // 2 :]}"
    return text.encode(errors="backslashreplace").decode()


@cache
def _machine() -> Record:
    versions = {"distributed_kaczmarz": __version__, "python": platform.python_version()}
    versions |= {name: metadata.version(name) for name in ("numpy", "scipy", "numba", "llvmlite")}
    return {
        "host": socket.gethostname(),
        "processor": _processor(),
        "blas": _blas(),
        "versions": json.dumps(versions),
    }


def _blas() -> str | None:
    """Name the kernels that BLAS has chosen for this processor, such as "openblas Haswell"."""
    libraries = (each for each in threadpool_info() if each["user_api"] == "blas")
    kernels = {f"{each['internal_api']} {each.get('architecture', '')}".strip() for each in libraries}
    return ", ".join(sorted(kernels)) or None


def _processor() -> str:
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    from llvmlite.binding import get_host_cpu_name

    name = f"{platform.machine()} {get_host_cpu_name()}"
    return f"{name} (macOS)" if platform.system() == "Darwin" and "apple" not in name else name
