"""Read a real matrix from a Matrix Market, Harwell-Boeing, MATLAB or NumPy file, or say why that fails.

`read_matrix` picks a reader by the file's ending, and checks what that returns. A file comes from outside and
may be damaged, so three rules hold:

- Whatever a reader raises becomes an `InputError` that names the file. A reader's own `ValueError` completes
  the sentence 'The matrix file "a.mtx" cannot be used: ...'.
- The size is checked against the memory from the file's header, before anything is allocated.
- SciPy's readers are avoided, or tried in another process, where damage can crash them or be misread.

SciPy is slow to import, so each function imports what it needs.
"""

import bz2
import gzip
import math
import os
import re
import subprocess
import sys
import warnings
import zipfile
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..machine import allocatable_memory, size_text
from ..solver.inputs.conversion import to_checked_csr
from ..solver.linalg.vectors import Array

if TYPE_CHECKING:
    from scipy.sparse import coo_array, csr_array, sparray

Shape = tuple[int, ...]

_BYTES_PER_LINE = 100  # for each row or column: about a dozen vectors of a solve
_BYTES_PER_ENTRY = 16  # at the least: as it is read, and in one copy
_MAX_HEADER_LINE = 1024  # characters, so that a file without line ends is not read whole
_NUMERIC_KINDS = "biufc"  # NumPy's codes for booleans, integers, floats and complex numbers


def read_matrix(file: str | os.PathLike[str]) -> "csr_array":
    """Return the matrix in a file as CSR of finite float64, with no repeated or zero entry."""
    if not isinstance(file, str | os.PathLike):
        raise InputError(f"file must be the path of a matrix file, not {type(file).__name__}.")
    name = os.fspath(file)
    path = _find_file(name)
    reader = _choose_reader(path, name)
    try:
        with warnings.catch_warnings(action="ignore"):
            A = reader(path)
        return _to_clean_csr(A)
    except Exception as error:  # a broken file makes these readers raise almost anything
        reason = str(error).rstrip(".") or type(error).__name__
        raise InputError(f'The matrix file "{name}" cannot be used: {reason}.') from None


def _find_file(name: str) -> Path:
    """Return the path of an existing file. The name may begin with ~, or have Windows' backslashes."""
    portable_name = name if os.path.exists(name) else name.replace("\\", "/")
    path = Path(os.path.expanduser(portable_name))
    if not os.path.isfile(path):
        raise InputError(f'There is no matrix file "{name}".')
    return path


def _choose_reader(path: Path, name: str) -> Callable[[Path], "Array | sparray"]:
    uncompressed_name = path.name.lower().removesuffix(".gz").removesuffix(".bz2")
    ending = Path(uncompressed_name).suffix
    if ending in (".mtx", ".mm"):
        return _read_matrix_market
    if ending in (".rua", ".hb", ".rb"):
        return _read_harwell_boeing
    if ending == ".mat":
        return _read_matlab
    if ending == ".npz":
        return _read_numpy
    hint = " Unpack it first." if ending in (".tar", ".tgz", ".zip") else ""
    raise InputError(f'"{name}" must end in .mtx, .mtx.gz, .mat, .npz or .rua.{hint}')


def _to_clean_csr(A: "Array | sparray") -> "csr_array":
    """Convert what a reader has returned, and raise ValueError unless it is a usable real matrix."""
    from scipy.sparse import coo_array, issparse

    if A.ndim != 2 or A.dtype.kind not in _NUMERIC_KINDS:
        raise ValueError(f"it holds a {A.ndim}-D array of {A.dtype}, and not a matrix of real numbers")
    _check_size(A.shape, entries=0)
    if A.dtype.kind == "c":
        values: Any = A.data if issparse(A) else A
        if np.any(values.imag):
            raise ValueError("its entries are complex")
    if not issparse(A):
        A = coo_array(A.real.astype(float))

    csr = to_checked_csr("its matrix", A)
    csr.sum_duplicates()
    csr.eliminate_zeros()
    if csr.nnz == 0:
        raise ValueError("its matrix has no nonzero entry")
    if not np.isfinite(csr.data).all():
        raise ValueError("it holds NaN or infinity")
    return csr


def _check_size(shape: Shape, entries: int) -> None:
    """Raise ValueError if the memory is too small for such a matrix. `entries` is 0 if that is not known."""
    needed = _BYTES_PER_LINE * max(shape, default=0) + _BYTES_PER_ENTRY * entries
    available = allocatable_memory()
    if needed <= available:
        return
    size = " by ".join(f"{length:,}" for length in shape)
    if entries:
        size += f" with {entries:,} entries"
    raise ValueError(
        f"its size, {size}, is too large for the {size_text(available)} that this process can have"
    )


def _choose_variable(shapes: dict[str, Shape]) -> str:
    """Return the name of the matrix among a file's variables. One that is not numbers has the shape ().

    It is the one called A, or else the only one that is more than a vector.
    """
    if shapes.get("A"):
        return "A"
    matrices = [name for name, shape in shapes.items() if len(shape) == 2 and min(shape) > 1]
    if len(matrices) == 1:
        return matrices[0]
    if "A" in shapes:
        raise ValueError("its A is no array of numbers. Save a sparse matrix with scipy.sparse.save_npz")
    raise ValueError(f"it must hold one matrix, or one called A, but holds {', '.join(shapes) or 'nothing'}")


# Matrix Market is text: a banner, comments that begin with %, a line of sizes, and a line for each entry.
#
#     %%MatrixMarket matrix coordinate real general
#     2 3 1
#     1 3 -0.5
#
# In the layout "coordinate", an entry begins with its row and column. In the layout "array" it is only the
# value, and the entries go column by column. A symmetric matrix lists just one triangle.

_BANNER = (
    r"%%?matrixmarket matrix (?P<layout>coordinate|array) "
    r"(?P<field>real|double|integer|unsigned-integer|pattern|complex) "
    r"(?P<symmetry>general|symmetric|skew-symmetric|hermitian)( .*)?"
)
_NUMBERS_PER_VALUE = {"pattern": 0, "complex": 2}  # every other field has 1


class _MarketHeader(NamedTuple):
    """What a Matrix Market file says of itself."""

    has_indices: bool  # whether the layout is "coordinate"
    field: str
    symmetry: str
    m: int
    n: int
    listed_entries: int


def _read_matrix_market(path: Path) -> "coo_array":
    """Read Matrix Market, which may be compressed.

    SciPy's reader is not used. It takes 1,5 for 1 and Fortran's 1.5D2 for 1.5, and crashes on a file that
    ends within a number.
    """
    from scipy.sparse import coo_array

    open_file: Any = {".gz": gzip.open, ".bz2": bz2.open}.get(path.suffix.lower(), open)
    with open_file(path, "rt", encoding="utf-8-sig", errors="replace") as lines:
        header = _read_market_header(lines)
        _check_size((header.m, header.n), header.listed_entries)
        table = _read_market_table(lines, header)
    if header.symmetry != "general" and header.m != header.n:
        raise ValueError(f"it is called {header.symmetry}, but is not square")

    if header.has_indices:
        rows, columns = _listed_positions(table[:, :2], header)
        table = table[:, 2:]
    else:
        rows, columns = _implied_positions(header)
    if header.field == "complex" and table[:, 1].any():
        raise ValueError("its entries are complex")
    values = np.ones(len(table)) if header.field == "pattern" else table[:, 0]

    if header.symmetry != "general":  # add the other triangle
        off_diagonal = rows != columns
        sign = -1 if header.symmetry == "skew-symmetric" else 1
        mirrored_rows = columns[off_diagonal]
        mirrored_columns = rows[off_diagonal]
        values = np.concatenate([values, sign * values[off_diagonal]])
        rows = np.concatenate([rows, mirrored_rows])
        columns = np.concatenate([columns, mirrored_columns])
    return coo_array((values, (rows, columns)), shape=(header.m, header.n))


def _read_market_header(lines: IO[str]) -> _MarketHeader:
    """Read the banner, the comments and the line of sizes."""
    first_line = " ".join(lines.readline(_MAX_HEADER_LINE).lower().split())
    banner = re.fullmatch(_BANNER, first_line)
    if banner is None:
        raise ValueError('its first line is not like "%%MatrixMarket matrix coordinate real general"')
    has_indices = banner["layout"] == "coordinate"
    symmetry = banner["symmetry"]

    stripped_lines = map(str.strip, lines)
    size_line = next((line for line in stripped_lines if line and not line.startswith("%")), "")
    words = size_line.split()
    if len(words) != (3 if has_indices else 2) or not all(word.isdecimal() for word in words):
        raise ValueError(f"{size_line[:40]!r} does not give its size")
    m = int(words[0])
    n = int(words[1])

    if has_indices:
        listed_entries = int(words[2])
    elif symmetry == "general":
        listed_entries = m * n
    elif symmetry == "skew-symmetric":  # its diagonal is 0, and is not listed
        listed_entries = n * (n - 1) // 2
    else:
        listed_entries = n * (n + 1) // 2
    return _MarketHeader(has_indices, banner["field"], symmetry, m, n, listed_entries)


def _read_market_table(lines: IO[str], header: _MarketHeader) -> Array:
    """Read the rest of the file as floats, in a row for each entry."""
    with_e_exponents = (line.replace("D", "e").replace("d", "e") for line in lines)
    table = np.loadtxt(with_e_exponents, comments="%", ndmin=2)

    count = header.listed_entries
    width = _NUMBERS_PER_VALUE.get(header.field, 1)
    if header.has_indices:
        width += 2
    if len(table) != count or (count > 0 and table.shape[1] != width):
        raise ValueError(
            f"it should have {count:,} lines of {width} number(s), but has {len(table):,} of {table.shape[1]}"
        )
    return table.reshape(count, width)  # which gives an empty table its width


def _listed_positions(indices: Array, header: _MarketHeader) -> tuple[Array, Array]:
    """Check the pairs of indices in a file, and return the rows and the columns, counted from 0."""
    is_valid = (indices >= 1) & (indices <= [header.m, header.n]) & (indices % 1 == 0)
    if not is_valid.all():
        raise ValueError(
            f"it has an entry outside its {header.m:,} rows and {header.n:,} columns, which count from 1"
        )
    rows, columns = indices.T.astype(np.int64) - 1
    return rows, columns


def _implied_positions(header: _MarketHeader) -> tuple[Array, Array]:
    """Return the rows and the columns of the entries in the layout "array"."""
    if header.symmetry == "general":
        columns, rows = np.divmod(np.arange(header.listed_entries), header.m)
        return rows, columns
    # The lower triangle, column by column, is the transpose of the upper one, row by row.
    first_diagonal = 1 if header.symmetry == "skew-symmetric" else 0
    columns, rows = np.triu_indices(header.n, first_diagonal)
    return rows, columns


def _read_harwell_boeing(path: Path) -> "sparray":
    """Read Harwell-Boeing's real, unsymmetric, assembled type, RUA."""
    from scipy.io import hb_read

    with open(path, encoding="latin-1") as lines:
        header = [lines.readline(_MAX_HEADER_LINE) for _ in range(3)]
        words = header[2].split()  # the type, and the numbers of rows, columns and entries
        if not words or words[0].lower() != "rua":
            raise ValueError("only Harwell-Boeing's type RUA is read. Save it as Matrix Market")
        _check_size((int(words[1]), int(words[2])), entries=int(words[3]))
        lines.seek(0)
        return hb_read(lines)


_MATLAB_NUMERIC_CLASS = re.compile(r"double|single|u?int\d+|logical|sparse")
# The bytes of a little-endian MATLAB file whose first variable is compressed, from the offset 126 on.
_MATLAB_COMPRESSED = b"IM\x0f\0\0\0"
_MATLAB_MARK_OFFSET = 126
# Damage that raises an error in one process may crash the next, so an error counts as a failure too.
_TRIAL_READ = """
import sys, scipy.io
try:
    scipy.io.loadmat(sys.argv[1], variable_names=sys.argv[2:] or None)
except Exception:
    sys.exit(3)
"""


def _read_matlab(path: Path) -> "Array | sparray":
    """Read one variable of a MATLAB file, and no other, as those may be huge, or beyond SciPy."""
    variables = _list_matlab_variables(path)
    classes = {name: matlab_class for name, _, matlab_class in variables}

    if classes.get("Problem") == "struct":  # as in the SuiteSparse collection
        problem = _load_matlab(path, "Problem")["Problem"]
        if "A" in (problem.dtype.names or ()):
            return problem["A"][0, 0]

    shapes = {}
    for name, shape, matlab_class in variables:
        shapes[name] = shape if _MATLAB_NUMERIC_CLASS.fullmatch(matlab_class) else ()
    name = _choose_variable(shapes)
    may_be_sparse = classes[name] in ("sparse", "logical")
    _check_size(shapes[name], entries=0 if may_be_sparse else math.prod(shapes[name]))
    return _load_matlab(path, name)[name]


def _list_matlab_variables(path: Path) -> list[tuple[str, Shape, str]]:
    """Return the name, the shape and the MATLAB class of each variable, if possible without loading it."""
    from scipy.io import whosmat

    try:
        return whosmat(path)
    except NotImplementedError:
        raise ValueError("it is in MATLAB's format 7.3. Save it with -v7, or as Matrix Market") from None
    except Exception:
        # `whosmat` cannot list MATLAB's objects, such as a string or a table, but `loadmat` can read them.
        # What is loaded needs no check of its size, so all numbers pass as "sparse".
        return [
            (name, value.shape, "sparse" if value.dtype.kind in _NUMERIC_KINDS else "struct")
            for name, value in _load_matlab(path).items()
        ]


def _load_matlab(path: Path, *names: str) -> dict[str, "Array | sparray"]:
    """Load the named variables, or all if none is named."""
    from scipy.io import loadmat

    if _fails_trial_read(path.resolve(), path.stat().st_mtime_ns, names):
        raise ValueError("it is damaged, or is not a MATLAB file")
    loaded = loadmat(path, variable_names=names or None)
    return {name: value for name, value in loaded.items() if not name.startswith("__")}  # not "__header__"


@lru_cache
def _fails_trial_read(path: Path, modified_at: int, names: tuple[str, ...]) -> bool:
    """Return True if `loadmat` fails on a file in another process. `modified_at` is for the cache alone.

    SciPy's reader trusts the sizes inside a file, so damage can crash it. A compressed file, as MATLAB writes
    by default, needs no trial, since it has a checksum.
    """
    with open(path, "rb") as stream:
        stream.seek(_MATLAB_MARK_OFFSET)
        if stream.read(len(_MATLAB_COMPRESSED)) == _MATLAB_COMPRESSED:
            return False
    command = [sys.executable, "-P", "-c", _TRIAL_READ, str(path), *names]
    status = subprocess.run(command, capture_output=True).returncode
    return status not in (0, 1)  # 1 means that SciPy did not import, which says nothing of the file


def _read_numpy(path: Path) -> "Array | sparray":
    """Read what `scipy.sparse.save_npz` writes, or one of the arrays that `np.savez` writes."""
    from scipy.sparse import load_npz

    shapes = _list_numpy_arrays(path)
    is_sparse = {"format", "shape", "data"} <= shapes.keys() and not shapes.get("A")
    if is_sparse:
        for part in ("data", "indices", "indptr", "row", "col", "coords"):
            shape = shapes.get(part, ())
            _check_size(shape, entries=math.prod(shape))
        return load_npz(path)

    name = _choose_variable(shapes)
    _check_size(shapes[name], entries=math.prod(shapes[name]))
    with np.load(path, allow_pickle=False) as arrays:
        return arrays[name]


def _list_numpy_arrays(path: Path) -> dict[str, Shape]:
    """Return the shape of each member of an .npz archive, without loading it."""
    with open(path, "rb") as stream:
        if stream.read(2) != b"PK":  # with which every ZIP archive begins
            raise ValueError("it is not an archive, as np.savez and scipy.sparse.save_npz write")
    shapes = {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            with archive.open(member) as member_stream:
                shapes[member.removesuffix(".npy")] = _read_npy_shape(member_stream)
    return shapes


def _read_npy_shape(stream: IO[bytes]) -> Shape:
    """Return the shape from an array's header, or () if the stream is no array of numbers."""
    try:
        if np.lib.format.read_magic(stream) == (1, 0):
            shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
        else:
            shape, _, dtype = np.lib.format.read_array_header_2_0(stream)
    except ValueError:
        return ()
    return shape if dtype.kind in _NUMERIC_KINDS else ()
