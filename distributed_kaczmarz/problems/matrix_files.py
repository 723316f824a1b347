"""Reads a real matrix from a Matrix Market, Harwell-Boeing, MATLAB or NumPy file, or says why it cannot."""

import bz2
import gzip
import math
import os
import re
import subprocess
import sys
import warnings
import zipfile
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..machine import allocatable_memory, size_text
from ..solver.inputs.conversion import sparse_rows

# Damage that raises an error in one process may crash the next, so both count.
_TRIAL_READ = """
import sys, scipy.io
try: scipy.io.loadmat(sys.argv[1], variable_names=sys.argv[2:] or None)
except Exception: sys.exit(3)
"""
_BANNER = (
    r"%%?matrixmarket matrix (coordinate|array) (real|double|integer|unsigned-integer|pattern|complex) "
    r"(general|symmetric|skew-symmetric|hermitian)( .*)?"
)
_BYTES_PER_LINE = 100  # for each row or column: about a dozen vectors of a solve
_BYTES_PER_ENTRY = 16  # at the least: as it is read, and in one copy
_MATLAB_NUMBERS = re.compile(r"double|single|u?int\d+|logical|sparse")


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
        raise InputError(f'"{name}" must end in .mtx, .mtx.gz, .mat, .npz or .rua.{cure}')
    try:
        with warnings.catch_warnings(action="ignore"):
            A = _READERS[ending](path)
        if A.ndim != 2 or A.dtype.kind not in "biufc":
            raise ValueError(f"it holds a {A.ndim}-D array of {A.dtype}, and not a matrix of real numbers")
        _check_size(A.shape, 0)
        if A.dtype.kind == "c" and np.any((A.data if issparse(A) else A).imag):
            raise ValueError("its entries are complex")
        rows = sparse_rows("its matrix", A if issparse(A) else coo_array(A.real.astype(float)))
        rows.sum_duplicates()
        rows.eliminate_zeros()
        if not rows.nnz or not np.isfinite(rows.data).all():
            raise ValueError("it holds NaN or infinity" if rows.nnz else "its matrix has no nonzero entry")
    except Exception as error:  # a broken file makes these readers raise almost anything
        reason = str(error).rstrip(".") or type(error).__name__
        raise InputError(f'The matrix file "{name}" cannot be used: {reason}.') from None
    return rows


def _check_size(shape: tuple[int, ...], entries: int) -> None:
    """From a header, before anything is allocated."""
    needed, free = _BYTES_PER_LINE * max(shape, default=0) + _BYTES_PER_ENTRY * entries, allocatable_memory()
    if needed > free:
        size = " by ".join(f"{length:,}" for length in shape) + f" with {entries:,} entries" * bool(entries)
        raise ValueError(
            f"its size, {size}, is too large for the {size_text(free)} that this process can have"
        )


def _matrix_market(path: Path) -> Any:
    """SciPy's reader takes 1,5 for 1 and 1.5D2 for 1.5, and crashes on a file that ends within a number."""
    from scipy.sparse import coo_array

    unpack: Any = {".gz": gzip.open, ".bz2": bz2.open}.get(path.suffix.lower(), open)
    with unpack(path, "rt", encoding="utf-8-sig", errors="replace") as lines:
        if not (banner := re.fullmatch(_BANNER, " ".join(lines.readline(1024).lower().split()))):
            raise ValueError('its first line is not like "%%MatrixMarket matrix coordinate real general"')
        layout, field, symmetry, _ = banner.groups()
        sizes = next((line for line in lines if line.strip() and not line.lstrip().startswith("%")), "")
        if not re.fullmatch(r"\d+ \d+" if layout == "array" else r"\d+ \d+ \d+", " ".join(sizes.split())):
            raise ValueError(f"{sizes.strip()[:40]!r} does not give its size")
        m, n, *stated = map(int, sizes.split())
        diagonal = symmetry != "skew-symmetric"
        count = stated[0] if stated else m * n if symmetry == "general" else n * (n - 1) // 2 + n * diagonal
        _check_size((m, n), count)
        numbers = (line.replace("D", "e").replace("d", "e") for line in lines)
        table = np.loadtxt(numbers, comments="%", ndmin=2)
    first = 0 if layout == "array" else 2  # the column of the values
    width = first + {"pattern": 0, "complex": 2}.get(field, 1)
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
        j, i = np.divmod(np.arange(count), m) if symmetry == "general" else np.triu_indices(n, 1 - diagonal)
    if table[:, first + 1 :].any():
        raise ValueError("its entries are complex")
    values = np.ones(count) if field == "pattern" else table[:, first]
    twins, sign = (i != j) & (symmetry != "general"), 1 if diagonal else -1
    return coo_array((np.r_[values, sign * values[twins]], (np.r_[i, j[twins]], np.r_[j, i[twins]])), (m, n))


def _harwell_boeing(path: Path) -> Any:
    from scipy.io import hb_read

    with open(path, encoding="latin-1") as lines:
        kind, *sizes = [lines.readline(1024) for _ in range(3)][2].split() or [""]
        if kind.lower() != "rua":
            raise ValueError("only Harwell-Boeing's type RUA is read. Save it as Matrix Market")
        _check_size((int(sizes[0]), int(sizes[1])), int(sizes[2]))
        lines.seek(0)
        return hb_read(lines)


def _matlab(path: Path) -> Any:
    """Only the variable that is needed is read, as another may be huge, or beyond SciPy."""
    from scipy.io import loadmat, whosmat

    def load(*names: str) -> dict[str, Any]:
        if _defeats_the_reader(path.resolve(), path.stat().st_mtime_ns, names):
            raise ValueError("it is damaged, or is not a MATLAB file")
        return {k: v for k, v in loadmat(path, variable_names=names or None).items() if k[:2] != "__"}

    try:
        listed = whosmat(path)
    except NotImplementedError:
        raise ValueError("it is in MATLAB's format 7.3. Save it with -v7, or as Matrix Market") from None
    except (
        Exception
    ):  # it cannot list MATLAB's objects, such as a string or a table, which `loadmat` can read
        listed = [(k, v.shape, "sparse" if v.dtype.kind in "biufc" else "struct") for k, v in load().items()]
    kinds = {name: kind for name, _, kind in listed}
    if kinds.get("Problem") == "struct" and "A" in (
        (problem := load("Problem")["Problem"]).dtype.names or ()
    ):
        return problem["A"][0, 0]
    shapes = {name: shape if _MATLAB_NUMBERS.fullmatch(kind) else () for name, shape, kind in listed}
    name = _the_matrix(shapes)
    _check_size(shapes[name], 0 if kinds[name] in ("sparse", "logical") else math.prod(shapes[name]))
    return load(name)[name]


@lru_cache
def _defeats_the_reader(path: Path, changed_at: int, names: tuple[str, ...]) -> bool:
    """SciPy's reader trusts a file's inner sizes. One with no checksum is first tried in another process."""
    with open(path, "rb") as stream:
        if stream.read(132)[126:] == b"IM\x0f\0\0\0":  # compressed, as by default
            return False
    trial = [sys.executable, "-P", "-c", _TRIAL_READ, str(path), *names]
    return subprocess.run(trial, capture_output=True).returncode not in (0, 1)  # 1: SciPy did not import


def _numpy(path: Path) -> Any:
    from scipy.sparse import load_npz

    with open(path, "rb") as stream:
        if stream.read(2) != b"PK":
            raise ValueError("it is not an archive, as np.savez and scipy.sparse.save_npz write")
    shapes: dict[str, tuple[int, ...]] = {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            shapes[name := member.removesuffix(".npy")] = ()
            with archive.open(member) as stream, suppress(ValueError):  # raised by what is no array
                old = np.lib.format.read_magic(stream) == (1, 0)
                read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
                shape, _, dtype = read(stream)
                shapes[name] = shape if dtype.kind in "biufc" else ()
    is_sparse = {"format", "shape", "data"} <= shapes.keys() and not shapes.get("A")
    for name in {"data", "indices", "indptr", "row", "col", "coords"} if is_sparse else {_the_matrix(shapes)}:
        _check_size(shape := shapes.get(name, ()), math.prod(shape))
    with np.load(path, allow_pickle=False) as arrays:
        return load_npz(path) if is_sparse else arrays[name]


def _the_matrix(shapes: dict[str, tuple[int, ...]]) -> str:
    """The one called A, or else the only one that is more than a vector. What is not numbers has no shape."""
    if shapes.get("A"):
        return "A"
    matrices = [name for name, shape in shapes.items() if len(shape) == 2 and min(shape) > 1]
    if len(matrices) == 1:
        return matrices[0]
    if "A" in shapes:
        raise ValueError("its A is no array of numbers. Save a sparse matrix with scipy.sparse.save_npz")
    raise ValueError(f"it must hold one matrix, or one called A, but holds {', '.join(shapes) or 'nothing'}")


_READERS = {".mtx": _matrix_market, ".mm": _matrix_market, ".mat": _matlab, ".npz": _numpy}
_READERS |= dict.fromkeys([".rua", ".hb", ".rb"], _harwell_boeing)
