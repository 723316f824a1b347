"""Reads a real matrix from a Matrix Market, MATLAB or NumPy file, or says by name why it cannot."""

import bz2
import gzip
import os
import re
import subprocess
import sys
import warnings
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..machine import usable_memory
from ..solver.inputs.conversion import sparse_rows

# Damage that raises an error in one process may crash the next, so both count.
_TRIAL_READ = """
import sys, scipy.io
try: scipy.io.loadmat(sys.argv[1])
except NotImplementedError: pass
except Exception: sys.exit(3)
"""
_BANNER = (
    r"%%?matrixmarket matrix (coordinate|array) (real|double|integer|pattern|complex) "
    r"(general|symmetric|skew-symmetric|hermitian)"
)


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
    """SciPy's reader takes 1,5 for 1 and 1.5D2 for 1.5, and crashes on a file that ends within a number."""
    from scipy.sparse import coo_array

    unpack: Any = {".gz": gzip.open, ".bz2": bz2.open}.get(path.suffix.lower(), open)
    with unpack(path, "rt", encoding="utf-8-sig", errors="replace") as lines:
        if not (banner := re.fullmatch(_BANNER, " ".join(lines.readline(200).lower().split()))):
            raise ValueError('its first line is not like "%%MatrixMarket matrix coordinate real general"')
        layout, field, symmetry = banner.groups()
        if field == "complex" or symmetry == "hermitian":
            raise ValueError("its entries are complex")
        sizes = next((line for line in lines if line.strip() and not line.lstrip().startswith("%")), "")
        if not re.fullmatch(r"\d+ \d+" if layout == "array" else r"\d+ \d+ \d+", " ".join(sizes.split())):
            raise ValueError(f"{sizes.strip()[:40]!r} does not give its size")
        table = np.loadtxt(
            (line.replace("D", "e").replace("d", "e") for line in lines), comments="%", ndmin=2
        )
    m, n, *stated = map(int, sizes.split())
    count = (
        stated[0]
        if stated
        else {"general": m * n, "symmetric": n * (n + 1) // 2}.get(symmetry, n * (n - 1) // 2)
    )
    width = 1 if layout == "array" else 2 if field == "pattern" else 3
    if len(table) != count or (count and table.shape[1] != width):
        raise ValueError(
            f"it should have {count:,} lines of {width} number(s), but has {len(table):,} of {table.shape[1]}"
        )
    if symmetry != "general" and m != n:
        raise ValueError(f"it is called {symmetry}, but is not square")
    table = table.reshape(count, width)
    if layout == "coordinate":
        places = table[:, :2].T - 1
        if not ((places >= 0) & (places < [[m], [n]]) & (places % 1 == 0)).all():
            raise ValueError(f"it has an entry outside its {m:,} rows and {n:,} columns, which count from 1")
        i, j = places.astype(np.int64)
    else:  # column by column
        j, i = (
            np.divmod(np.arange(count), m)
            if symmetry == "general"
            else np.triu_indices(n, int(symmetry != "symmetric"))
        )
    values = np.ones(count) if width == 2 else table[:, -1]
    twins, sign = (i != j) & (symmetry != "general"), 1 if symmetry == "symmetric" else -1
    return coo_array((np.r_[values, sign * values[twins]], (np.r_[i, j[twins]], np.r_[j, i[twins]])), (m, n))


def _matlab(path: Path) -> Any:
    from scipy.io import loadmat

    if _defeats_the_reader(path.resolve(), path.stat().st_mtime_ns):
        raise ValueError("it is damaged, or is not a MATLAB file")
    try:
        variables = {key: value for key, value in loadmat(path).items() if not key.startswith("__")}
    except NotImplementedError:
        raise ValueError("it is in MATLAB's format 7.3. Save it with -v7, or as Matrix Market") from None
    if "A" in (getattr(variables.get("Problem"), "dtype", np.dtype(float)).names or ()):
        return variables["Problem"]["A"][0, 0]
    return _the_matrix(variables)


@lru_cache
def _defeats_the_reader(path: Path, changed_at: int) -> bool:
    """SciPy's reader trusts a file's inner sizes. One with no checksum is first tried in another process."""
    with open(path, "rb") as stream:
        if stream.read(132)[126:] == b"IM\x0f\0\0\0":  # compressed, as by default
            return False
    trial = [sys.executable, "-P", "-c", _TRIAL_READ, str(path)]
    return subprocess.run(trial, capture_output=True).returncode not in (0, 1)  # 1: SciPy did not import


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
