"""Linear systems from files."""

import gzip
import re
import sys
import zipfile

import numpy as np
import pytest
from fixtures.harness import finish
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.io import hb_write, mmwrite, savemat
from scipy.sparse import csc_array, save_npz

import distributed_kaczmarz as dk

A = np.array([[2.0, 0, 0, 0, 1], [0, 3, 0, 0, 0], [0, 0, 0, -1.5, 0], [2, 3, 0, 0, 1]])  # of rank 3
HEADER = "%%MatrixMarket matrix coordinate real general\n"


def read_matrix(path):
    """The matrix of the problem that is built from a file, as a dense array."""
    problem = dk.problems.matrix(np.random.default_rng(0), path)
    return problem.system.jacobian(problem.x0).toarray()


def gzipped(path):
    mmwrite(path.with_suffix(""), csc_array(A))
    path.write_bytes(gzip.compress(path.with_suffix("").read_bytes()))


WRITERS = {
    "sparse.mtx": lambda path: mmwrite(path, csc_array(A)),
    "dense.mtx": lambda path: mmwrite(path, A),
    "packed.mtx.gz": gzipped,
    "collection.mat": lambda path: savemat(
        path, {"Problem": {"name": "test", "A": csc_array(A), "b": A[:, :1]}}, do_compression=True
    ),
    "plain.MAT": lambda path: savemat(path, {"K": A, "b": A[:, 0], "note": "text"}, appendmat=False),
    "sparse.npz": lambda path: save_npz(path, csc_array(A)),
    "dense.npz": lambda path: np.savez(path, A=A, other=np.eye(2)),
    "old.rua": lambda path: hb_write(path, csc_array(A)),
}


def with_a_text_file(path):
    np.savez(path, K=A, names=np.array([["a", "b"], ["c", "d"]]), options={"tol": None})
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("README", "a note")


def with_a_damaged_neighbour(path):
    savemat(path, {"A": A, "other": np.ones((50, 50))})
    path.write_bytes(path.read_bytes()[:-999])


CLUTTERED = {
    "notes.npz": lambda path: np.savez(path, A=A, format="dense", shape=A.shape, data=[1], tolerance=None),
    "text.npz": with_a_text_file,
    "cells.mat": lambda path: savemat(
        path, {"K": A, "A": "area", "Problem": "mine", "c": np.ones((2, 2), object)}
    ),
    "damaged.mat": with_a_damaged_neighbour,
    "version4.mat": lambda path: savemat(path, {"K": csc_array(A), "b": A[:, 0]}, format="4"),
    "complex.mat": lambda path: savemat(path, {"A": A + 0j}),
    "complex.mtx": lambda path: mmwrite(path, csc_array(A + 0j)),
}


@pytest.mark.parametrize("name", CLUTTERED)
def test_the_matrix_is_read_whatever_else_the_file_holds(tmp_path, name):
    CLUTTERED[name](tmp_path / name)
    assert np.array_equal(read_matrix(tmp_path / name), A)


@pytest.mark.parametrize("layout", [np.asarray, csc_array])
@pytest.mark.parametrize("kind", [np.uint32, np.int8, np.float32, complex])
@pytest.mark.parametrize("symmetry", ["general", "hermitian"])
def test_each_field_that_scipy_writes_is_read(tmp_path, layout, kind, symmetry):
    mmwrite(tmp_path / "a.mtx", layout(np.array([[1, 2], [2, 0]], kind)), symmetry=symmetry)
    assert read_matrix(tmp_path / "a.mtx").tolist() == [[1, 2], [2, 0]]


@pytest.mark.parametrize("size", [1e8, 1e30])
@pytest.mark.parametrize(
    "where", [np.s_[0, 0], np.s_[::7], np.s_[:, ::7]], ids=["penalty", "rows", "columns"]
)
def test_however_a_matrix_of_full_rank_is_scaled_its_solution_is_the_normal_vector(tmp_path, where, size):
    bar = 2 * np.eye(50) - np.eye(50, k=1) - np.eye(50, k=-1)
    bar[where] *= size
    np.savez(tmp_path / "bar.npz", A=bar)
    solution = dk.problems.matrix(np.random.default_rng(0), tmp_path / "bar.npz").solution
    np.testing.assert_allclose(solution, np.random.default_rng(0).standard_normal(50), atol=1e-6)


def test_scaled_rows_leave_the_nearest_solution_of_a_rank_deficient_matrix_as_it_is(tmp_path):
    np.savez(tmp_path / "a.npz", A=A * [[1e20], [1], [1e-20], [1]])
    solution = dk.problems.matrix(np.random.default_rng(0), tmp_path / "a.npz").solution
    expected = np.linalg.pinv(A) @ A @ np.random.default_rng(0).standard_normal(5)
    np.testing.assert_allclose(solution, expected, atol=1e-12)


UNDER_ULIMIT = """
import resource, sys, tracemalloc, psutil, scipy.io, scipy.sparse, distributed_kaczmarz as dk
matrix, limit = dk.problems.matrix, psutil.Process().memory_info().vms + 500_000_000
resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
tracemalloc.start()
for file in sys.argv[1:]:
    try:
        matrix(None, file)
    except dk.InputError as error:
        print("too large" in str(error), tracemalloc.get_traced_memory()[1] < 10_000_000)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces ulimit -v")
def test_a_huge_header_is_refused_before_anything_is_allocated_also_under_ulimit(tmp_path):
    (tmp_path / "a.mtx").write_text(HEADER + "20000000 20000000 1\n1 1 1\n")
    save_npz(tmp_path / "b.npz", csc_array(([1.0], ([0], [0])), (20_000_000, 2)))
    savemat(tmp_path / "c.mat", {"A": csc_array(([1.0], ([0], [0])), (20_000_000, 2))}, do_compression=True)
    with zipfile.ZipFile(tmp_path / "d.npz", "w") as archive, archive.open("A.npy", "w") as member:
        np.lib.format.write_array_header_1_0(
            member, {"descr": "<f8", "fortran_order": False, "shape": (7000,) * 2}
        )
    done = finish([sys.executable, "-c", UNDER_ULIMIT, *tmp_path.iterdir()])
    assert done.stdout == "True True\n" * 4, done.stderr


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("start", [0, 2])
def test_each_format_gives_the_matrix_and_the_solution_nearest_to_the_start(tmp_path, rng, name, start):
    WRITERS[name](tmp_path / name)
    problem = dk.problems.matrix(rng, tmp_path / name, start=start)
    assert np.array_equal(problem.system.jacobian(problem.x0).toarray(), A)
    nearest = start - np.linalg.pinv(A) @ problem.system.residuals(problem.x0)
    np.testing.assert_allclose(problem.solution, nearest, atol=1e-12)
    assert not problem.system.residuals(problem.solution).any()


def test_a_symmetric_pattern_is_filled_in(tmp_path, rng):
    (tmp_path / "a.mtx").write_text(
        "%%MatrixMarket matrix coordinate pattern symmetric\r\n2 2 2\r\n1 1\r\n2 1\r\n"
    )
    system = dk.problems.matrix(rng, tmp_path / "a.mtx").system
    assert system.jacobian([0, 0]).toarray().tolist() == [[1, 1], [1, 0]]


@pytest.mark.parametrize("layout", [np.asarray, csc_array])
@pytest.mark.parametrize(("symmetry", "sign"), [("symmetric", 1), ("skew-symmetric", -1)])
def test_half_a_matrix_is_mirrored(tmp_path, rng, layout, symmetry, sign):
    half = rng.integers(1, 99, (4, 4))
    whole = half + sign * half.T
    mmwrite(tmp_path / "a.mtx", layout(whole), symmetry=symmetry)
    assert np.array_equal(read_matrix(tmp_path / "a.mtx"), whole)


def test_numbers_are_read_as_fortran_and_windows_write_them(tmp_path):
    (tmp_path / "a.mtx").write_text(f"\ufeff{HEADER}% note\n\n 1  2 2\n1\t1 +1.5D2\n1 2 -.5")
    assert read_matrix(tmp_path / "a.mtx").tolist() == [[150, -0.5]]


def test_a_matlab_file_that_would_crash_scipys_reader_is_refused(tmp_path):
    savemat(path := tmp_path / "a.mat", {"A": A})
    content = bytearray(path.read_bytes())
    content[177] = 0x7F  # in the type of its entries, by which the reader looks up a table
    path.write_bytes(content)
    with pytest.raises(dk.InputError, match=r"a\.mat"):
        read_matrix(path)


def test_a_matlab_file_that_fails_its_trial_read_is_not_read_again(tmp_path):
    savemat(path := tmp_path / "a.mat", {"A": A})
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(dk.InputError, match="it is damaged"):
        read_matrix(path)


@pytest.fixture
def tall(tmp_path, rng):
    np.savez(tmp_path / "tall.npz", rng.standard_normal((400, 10)))
    return tmp_path / "tall.npz"


def test_noise_has_its_stated_size(tall, rng):
    problem = dk.problems.matrix(rng, tall, noise=0.03)
    e, b = -problem.system.residuals(problem.solution), -problem.system.residuals(problem.x0)
    assert np.linalg.norm(e) == pytest.approx(0.03 * np.linalg.norm(b - e))


def test_quantile_sees_through_corrupt_rows_that_ruin_least_squares(tall, rng):
    problem = dk.problems.matrix(rng, tall, corrupt=0.1)
    assert np.count_nonzero(problem.system.residuals(problem.solution)) == 40
    assert dk.solve(problem, method=dk.methods.quantile(), rse=1e-20).success
    assert dk.solve(problem, method=dk.methods.scipy_lsqr(), rse=1e-20).rse > 1e-3


BROKEN = {
    "empty.mtx": "",
    "short.mtx": HEADER + "2 2 3\n1 1 1\n",
    "outside.mtx": HEADER + "2 2 1\n3 1 1\n",
    "nan.mtx": HEADER + "2 2 1\n1 1 nan\n",
    "comma.mtx": HEADER + "2 2 1\n1 1 1,5\n",
    "cut.mtx": HEADER + "2 2 1\n1 1 1.5e",
    "long.mtx": HEADER + "2 2 1\n1 1 1\n2 2 2\n",
    "zero.mtx": HEADER + "2 2 0\n",
    "huge.mtx": HEADER + "900000000000 2 1\n1 1 1\n",
    "complex.mtx": HEADER.replace("real", "complex") + "1 1 1\n1 1 1 1\n",
    "plain.mtx.gz": HEADER,
    "page.mat": "<html>Not found</html>" * 9,
    "page.npz": "<html>Not found</html>",
    "table.csv": "1,2\n3,4\n",
}


@pytest.mark.parametrize("name", [*BROKEN, "missing.mtx"])
def test_a_broken_file_is_refused_by_name(tmp_path, rng, name):
    if name in BROKEN:
        (tmp_path / name).write_text(BROKEN[name])
    with pytest.raises(dk.InputError, match=name):
        dk.problems.matrix(rng, tmp_path / name)


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_cut_short_is_refused_by_name(tmp_path, rng, name):
    WRITERS[name](path := tmp_path / name)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    with pytest.raises(dk.InputError, match=name):
        dk.problems.matrix(rng, path)


SOUND = [
    HEADER + "% a note\n3 4 4\n1 1 2.5\n2 4 -1e3\n3 2 1D-2\n3 3 7\n",
    "%%MatrixMarket matrix coordinate pattern symmetric\n3 3 3\n1 1\n3 1\n3 2\n",
    "%%MatrixMarket matrix coordinate complex hermitian\n2 2 2\n1 1 1 0\n2 1 3 0\n",
    "%%MatrixMarket matrix array integer general\n2 2\n1\n2\n3\n4\n",
    "%%MatrixMarket matrix array real skew-symmetric\n3 3\n1\n2\n3\n",
]
WRONG_WORDS = [
    *("", "0", "1", "2", "5", "-1", "0.5", "1,5", "1e", "1_0", "²", "%", "\n", "\0", "9" * 20, "9" * 400),
    *("nan", "inf", "1e308", "-1.7e308", "1e-308", "5e-324", "1e400"),
    *("array", "coordinate", "pattern", "complex", "real", "general", "symmetric", "skew-symmetric"),
]


@st.composite
def damaged_matrix_market(draw):
    """A sound file in which some words are replaced, and perhaps a few bytes overwritten or the end lost."""
    pieces = re.split(r"(\s)", draw(st.sampled_from(SOUND)))
    for _ in range(draw(st.integers(1, 3))):
        word = draw(st.integers(1, len(pieces) // 2))
        pieces[-1 - 2 * word] = draw(st.sampled_from(WRONG_WORDS))
    content = "".join(pieces).encode()
    if draw(st.booleans()):
        start = draw(st.integers(0, len(content)))
        end = draw(st.sampled_from([start, start + 1, len(content)]))
        content = content[:start] + draw(st.binary(max_size=2)) + content[end:]
    return content


@settings(max_examples=300)
@given(content=damaged_matrix_market())
@example(content=f"{HEADER}1 2 2\n1 1 1.7e308\n1 2 1e308\n".encode())
@pytest.mark.filterwarnings("error")
def test_a_damaged_matrix_market_file_gives_a_problem_or_is_refused_by_name(tmp_path_factory, content):
    path = tmp_path_factory.getbasetemp() / "damaged.mtx"
    path.write_bytes(content)
    try:
        problem = dk.problems.matrix(np.random.default_rng(0), path)
    except dk.InputError as error:
        refusal = str(error)
    else:
        assert not problem.system.residuals(problem.solution).any()
        return
    assert "damaged.mtx" in refusal


def test_a_list_of_files_is_an_axis_and_a_broken_one_stops_the_job_before_any_trial(tmp_path):
    for name in ("sparse.mtx", "sparse.npz"):
        WRITERS[name](tmp_path / name)
    job = tmp_path / "job.yaml"
    job.write_text("problem: {name: matrix, file: [sparse.mtx, sparse.npz]}\nmethods: [nskm, scipy_lsqr]\n")
    assert list(dk.run(job, out=tmp_path / "good", serial=True).status) == ["converged"] * 4
    (tmp_path / "sparse.npz").write_text("broken")
    with pytest.raises(dk.InputError, match=r"sparse\.npz"):
        dk.run(job, out=tmp_path / "bad", serial=True)
    assert not (tmp_path / "bad").exists()
