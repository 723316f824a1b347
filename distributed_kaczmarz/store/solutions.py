"""The final x of trials, for jobs with `keep: x`: a NumPy file for each, named after the rows' `x_digest`.

So equal solutions are kept once, and a row finds its x wherever the row is copied or merged to.
"""

import io
import os
from hashlib import blake2b

import numpy as np

from ..errors import InputError
from .folder import Folder
from .reader import find_row

HEADER_BYTES = 128  # of a .npy file


def file_of(x_digest: str) -> str:
    return f"x/{x_digest}.npy"


def kept_digests(folder: Folder) -> set[str]:
    return {name.removeprefix("x/").removesuffix(".npy") for name in folder.files.names("x")}


def write_x(folder: Folder, x_digest: str, x: np.ndarray) -> None:
    np.save(content := io.BytesIO(), x)
    folder.files.write(file_of(x_digest), content.getvalue())


def load_x(location: str | os.PathLike[str], trial_id: str) -> np.ndarray:
    """The final x of a trial whose job has `keep: x`.

    location: a results folder, or an `s3://` location.
    trial_id: from the column of that name. Its beginning is enough.

    >>> job = {"problem": {"name": "exponential", "m": 5}, "methods": ["nskm"], "keep": "x"}
    >>> trials = dk.run(job, "results/kept", serial=True)
    >>> dk.load_x("results/kept", trials.trial_id[0]).shape
    (5,)
    """
    if not isinstance(trial_id, str):
        raise InputError(f"trial_id must be the text of one trial's id, not {type(trial_id).__name__}.")
    folder = Folder(location)
    row = find_row(folder, trial_id, ("trial_id", "status", "x_digest"))
    if row["x_digest"] is None:
        raise InputError(f'Trial {row["trial_id"]} has no x, as it ended with the status "{row["status"]}".')
    if (content := folder.files.read(name := file_of(row["x_digest"]))) is None:
        raise InputError(
            f'{folder.location} has not kept the x of trial {row["trial_id"]}. Add "keep: x" to the job and '
            "run it again, or get this one x with `kaczmarz replay --save-x`."
        )
    numbers = content[HEADER_BYTES:]
    if blake2b(numbers, digest_size=16).hexdigest() != row["x_digest"]:
        raise InputError(f"{folder.files.shown(name)} is damaged. Delete it, and run the job again.")
    return np.frombuffer(numbers).copy()
