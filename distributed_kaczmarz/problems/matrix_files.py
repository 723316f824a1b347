"""Reads a real matrix from a Matrix Market, MATLAB or NumPy file, or says by name why it cannot."""

import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..machine import usable_memory
from ..solver.conversion import sparse_rows


def read_matrix(file: Any) -> Any:
    """As a CSR array of finite numbers, with no repeated or zero entry."""
    from scipy.sparse import coo_array, issparse

    if not isinstance(file, str | os.PathLike):
        raise InputError(f"file must be the path of a matrix file, not {type(file).__name__}.")
    name = os.fspath(file)
    path = Path(os.path.expanduser(name if os.path.exists(name) else name.replace("\\", "/")))
    if not os.path.isfile(path):
        raise InputError(f'There is no matrix file "{name}".')
    ending = Path(path.name.lower().removesuffix(".gz").removesuffix(".bz2")).suffix
    if ending not in _READERS:
        cure = " Unpack it first." if ending in (".tar", ".tgz", ".zip") else ""
        raise InputError(f'"{name}" must end in .mtx, .mtx.gz, .mat or .npz.{cure}')
    try:
        with warnings.catch_warnings(action="ignore"):
            A = _READERS[ending](path)
        if A.ndim != 2 or A.dtype.kind not in "biuf":
            raise ValueError(f"it holds a {A.ndim}-D array of {A.dtype}, and not a matrix of real numbers")
        if 100 * max(A.shape) > usable_memory():
            raise ValueError(f"its size, {A.shape[0]:,} by {A.shape[1]:,}, is too large for this machine")
        rows = sparse_rows("its matrix", A if issparse(A) else coo_array(A.astype(float)))
        rows.sum_duplicates()
        rows.eliminate_zeros()
        if not rows.nnz or not np.isfinite(rows.data).all():
            raise ValueError("it holds NaN or infinity" if rows.nnz else "its matrix has no nonzero entry")
    except Exception as error:  # a broken file makes these readers raise almost anything
        reason = str(error).rstrip(".") or type(error).__name__
        raise InputError(f'The matrix file "{name}" cannot be used: {reason}.') from None
    return rows


def _matrix_market(path: Path) -> Any:
    from scipy.io import mmread

    return mmread(path)


def _matlab(path: Path) -> Any:
    from scipy.io import loadmat

    try:
        variables = {key: value for key, value in loadmat(path).items() if not key.startswith("__")}
    except NotImplementedError:
        raise ValueError("it is in MATLAB's format 7.3. Save it with -v7, or as Matrix Market") from None
    if "A" in (getattr(variables.get("Problem"), "dtype", np.dtype(float)).names or ()):
        return variables["Problem"]["A"][0, 0]
    return _the_matrix(variables)


def _numpy(path: Path) -> Any:
    from scipy.sparse import load_npz

    with open(path, "rb") as stream:
        if stream.read(2) != b"PK":
            raise ValueError("it is not an archive, as np.savez and scipy.sparse.save_npz write")
    with np.load(path, allow_pickle=False) as arrays:
        return load_npz(path) if {"format", "shape"} <= set(arrays) else _the_matrix(dict(arrays))


def _the_matrix(variables: dict[str, Any]) -> Any:
    """The one called A, or else the only one that is more than a vector."""
    matrices = [value for value in variables.values() if value.ndim == 2 and min(value.shape) > 1]
    if "A" not in variables and len(matrices) != 1:
        raise ValueError(
            f"it must hold one matrix, or one called A, but holds {', '.join(variables) or 'nothing'}"
        )
    return variables["A"] if "A" in variables else matrices[0]


_READERS = {".mtx": _matrix_market, ".mm": _matrix_market, ".mat": _matlab, ".npz": _numpy}
