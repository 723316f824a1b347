"""Large sparse systems from engineering, each as f, its Jacobian and a start."""

import sys
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.sparse import diags_array as diagonal

import distributed_kaczmarz as dk

sys.path.insert(0, str(Path(__file__).parents[1] / "jobs" / "models"))
import power_flow


def flow(grid):
    return grid.mismatches, grid.jacobian, grid.flat_start


def synthetic_flow(rng, buses):
    return flow(power_flow.Grid(power_flow.synthetic(rng, buses)[0]))


def state_estimation(rng, buses):
    """From noisy readings of the power and the voltage at all buses but one, and a tenth of the angles."""
    case = power_flow.synthetic(rng, buses)[0]
    grid = power_flow.Grid(case)
    truth = grid.polar(dk.solve(grid.problem(), method=dk.Auto()).x)[:, 1:].ravel()
    case.bus[1:, 1] = power_flow.PQ  # so that all the other voltages are unknown
    grid = power_flow.Grid(case)
    direct = sparse.eye_array(len(truth), format="csr")[np.r_[0 : buses - 1 : 10, buses - 1 : len(truth)]]

    def readings(x):  # in standard deviations
        return np.r_[100 * grid.mismatches(x), 250 * (direct @ x)]

    measured = rng.normal(readings(truth))
    return (
        lambda x: readings(x) - measured,
        lambda x: sparse.vstack([100 * grid.jacobian(x), 250 * direct], format="csr"),
        grid.flat_start,
    )


def second_differences(side, dimensions, periodic=False):
    """−h² Δ."""
    ahead = sparse.eye_array(side, k=1) + periodic * sparse.eye_array(side, k=1 - side)
    total = line = 2 * sparse.eye_array(side) - ahead - ahead.T
    for _ in range(dimensions - 1):
        total = sparse.kronsum(total, line)
    return sparse.csr_array(total)


def bratu(rng, side, dimensions, shuffled=False):
    """−Δu = λ exp(u), zero on the edge, with λ = 3 on a line and 6 otherwise. Its columns may be shuffled."""
    A, source = second_differences(side, dimensions), min(3 * dimensions, 6) / (side + 1) ** 2
    pick = sparse.eye_array(A.shape[0], format="csr")
    if shuffled:
        pick = pick[rng.permutation(A.shape[0])]
        A, source = side * A @ pick, side * source  # or the start would meet the tolerance
    return (
        lambda u: A @ u - source * np.exp(pick @ u),
        lambda u: A - sparse.csr_array((source * np.exp(pick @ u), pick.indices, pick.indptr)),
        np.zeros(A.shape[0]),
    )


def brusselator(rng, side):
    """The steady state of Hairer and Wanner's two species on a torus, with A = 3.4, B = 1 and α = 10."""
    spread = 10 * side**2 * second_differences(side, 2, periodic=True)
    x, y = np.mgrid[:side, :side].reshape(2, -1) / side
    feed = 1 + 5 * (np.hypot(x - 0.3, y - 0.6) < 0.1)
    eye = sparse.eye_array(side**2)
    linear = sparse.block_array([[spread + 4.4 * eye, None], [-3.4 * eye, spread]], format="csr")

    def fun(z):
        reaction = z[: side**2] ** 2 * z[side**2 :]
        return linear @ z + np.r_[-reaction - feed, reaction]

    def jac(z):
        u, v = z.reshape(2, -1)
        slopes = sparse.hstack([diagonal(2 * u * v), diagonal(u * u)], format="csr")
        return linear + sparse.vstack([-slopes, slopes], format="csr")

    return fun, jac, np.r_[22 * y * (1 - y) ** 1.5, 27 * x * (1 - x) ** 1.5]


def cavity(rng, side, reynolds):
    """The stream function ψ and the vorticity ω under a moving lid, from rest, with Thom's ω on the walls."""
    n, wide, h = side**2, side + 2, 1 / (side + 1)
    nodes = np.arange(wide**2).reshape(wide, wide)
    inside = sparse.eye_array(wide**2, format="csr")[nodes[1:-1, 1:-1].ravel()]
    laplace = inside @ second_differences(wide, 2)
    dx, dy = (inside @ diagonal([-0.5, 0.5], offsets=[-k, k], shape=(wide**2,) * 2) for k in (1, wide))
    beside_wall = inside.T @ inside @ laplace.T - laplace.T  # 1 from each wall's node to its inner neighbour
    psi = sparse.hstack([inside.T, 0 * inside.T], format="csr")  # at all nodes, from the unknowns
    omega = sparse.hstack([-2 / h**2 * beside_wall, inside.T], format="csr")
    lid = -2 / h * (nodes.ravel() >= nodes[-1, 0])
    poisson, diffusion = laplace @ psi - h * h * inside @ omega, laplace @ omega
    psi_x, psi_y, omega_x, omega_y = dx @ psi, dy @ psi, dx @ omega, dy @ omega
    lid_y, lid_laplace = dy @ lid, laplace @ lid

    def fun(z):
        carried = (psi_y @ z) * (omega_x @ z) - (psi_x @ z) * (omega_y @ z + lid_y)
        return np.r_[poisson @ z, diffusion @ z + lid_laplace + reynolds * carried]

    def jac(z):
        carried = diagonal(psi_y @ z) @ omega_x + diagonal(omega_x @ z) @ psi_y
        carried -= diagonal(psi_x @ z) @ omega_y + diagonal(omega_y @ z + lid_y) @ psi_x
        return sparse.vstack([poisson, diffusion + reynolds * carried], format="csr")

    return fun, jac, np.zeros(2 * n)


def bundle(rng, cameras, points):
    """Cameras in a row, of which five see each point. Nothing is held fixed, so seven directions are free."""
    first = rng.integers(0, cameras - 4, points)
    poses = rng.normal(0, 0.1, (cameras, 6)) + np.outer(np.arange(cameras), np.eye(6)[3])
    places = rng.uniform([0, -2, 6], [4, 2, 14], (points, 3)) + np.outer(first, np.eye(3)[0])
    camera, point = np.add.outer(first, range(5)).ravel(), np.arange(5 * points) // 5
    columns = np.r_[np.add.outer(range(6), 6 * camera), np.add.outer(range(3), 6 * cameras + 3 * point)]

    def image(turn, centre, place):  # the turn is the quaternion (1, turn), whose length cancels
        ray = place - centre
        ray = (1 - (turn**2).sum(0)) * ray + 2 * ((turn * ray).sum(0) * turn + np.cross(turn, ray, axis=0))
        return 1000 * (ray[:2] / ray[2]).ravel()

    def jac(x):  # by complex steps
        slopes = [image(*(x[columns] + 1e-20j * unit[:, None]).reshape(3, 3, -1)).imag for unit in np.eye(9)]
        rows = 1e20 * np.ravel(slopes, "F"), np.tile(columns, 2).ravel("F"), 9 * np.arange(10 * points + 1)
        return sparse.csr_array(rows, (10 * points, len(x)))

    truth = np.r_[poses.ravel(), places.ravel()]
    pixels = rng.normal(image(*truth[columns].reshape(3, 3, -1)), 0.5)
    start = rng.normal(truth, np.r_[np.tile(np.repeat([0.01, 0.05], 3), cameras), np.full(3 * points, 0.2)])
    return lambda x: image(*x[columns].reshape(3, 3, -1)) - pixels, jac, start
