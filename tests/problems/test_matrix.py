"""Linear systems from files."""

import gzip

import numpy as np
import pytest
from scipy.io import mmwrite, savemat
from scipy.sparse import csc_array, save_npz

import distributed_kaczmarz as dk
from distributed_kaczmarz.problems.matrix_files import read_matrix

A = np.array([[2.0, 0, 0, 0, 1], [0, 3, 0, 0, 0], [0, 0, 0, -1.5, 0], [2, 3, 0, 0, 1]])  # of rank 3
HEADER = "%%MatrixMarket matrix coordinate real general\n"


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
}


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
    mmwrite(tmp_path / "a.mtx", layout(whole := half + sign * half.T), symmetry=symmetry)
    assert np.array_equal(read_matrix(tmp_path / "a.mtx").toarray(), whole)


def test_numbers_are_read_as_fortran_and_windows_write_them(tmp_path):
    (tmp_path / "a.mtx").write_text(f"\ufeff{HEADER}% note\n\n 1  2 2\n1\t1 +1.5D2\n1 2 -.5")
    assert read_matrix(tmp_path / "a.mtx").toarray().tolist() == [[150, -0.5]]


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
