"""Large systems from engineering, made from formulas, for `engineering.py` to time.

Every builder of a sparse problem takes a random generator and a size, whether it draws anything or not.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from bundled_models import matpower, power_flow
from scipy import sparse
from scipy.sparse import diags_array as diagonal

import distributed_kaczmarz as dk

VIEWS_PER_POINT = 5  # in bundle adjustment
FOCAL_LENGTH = 1000  # in pixels
COMPLEX_STEP = 1e-20


class SparseProblem(NamedTuple):
    """The residuals f(x), their sparse Jacobian, and a start."""

    fun: Callable[[np.ndarray], np.ndarray]
    jac: Callable[[np.ndarray], sparse.csr_array]
    x0: np.ndarray


def flow(grid: power_flow.Grid) -> SparseProblem:
    """Return a grid's AC power flow, from a flat start."""
    return SparseProblem(grid.mismatches, grid.jacobian, grid.flat_start)


def synthetic_flow(rng: np.random.Generator, buses: int) -> SparseProblem:
    case, _ = power_flow.synthetic(rng, buses)
    return flow(power_flow.Grid(case))


def state_estimation(rng: np.random.Generator, buses: int) -> SparseProblem:
    """Return the fit of a grid's voltages to noisy readings. The residuals are in standard deviations.

    At each bus but the reference, the real power, the reactive power and the magnitude are read. So is
    every tenth angle.
    """
    power_weight = 100  # the reciprocal of a reading's standard deviation
    voltage_weight = 250
    case, _ = power_flow.synthetic(rng, buses)
    true_grid = power_flow.Grid(case)
    solved = dk.solve(true_grid.problem(), method=dk.Auto())
    truth = true_grid.polar(solved.x)[:, 1:].ravel()  # bus 0 is the reference

    # As load buses, all the others have both their angle and their magnitude unknown.
    case.bus[1:, matpower.COLUMN_NUMBERS["BUS_TYPE"] - 1] = matpower.PQ
    grid = power_flow.Grid(case)
    read_angles = np.arange(0, buses - 1, 10)
    read_magnitudes = np.arange(buses - 1, len(truth))
    selection = sparse.eye_array(len(truth), format="csr")[np.concatenate([read_angles, read_magnitudes])]

    def readings(x: np.ndarray) -> np.ndarray:
        return np.r_[power_weight * grid.mismatches(x), voltage_weight * (selection @ x)]

    measured = rng.normal(readings(truth))

    def fun(x: np.ndarray) -> np.ndarray:
        return readings(x) - measured

    def jac(x: np.ndarray) -> sparse.csr_array:
        return sparse.vstack([power_weight * grid.jacobian(x), voltage_weight * selection], format="csr")

    return SparseProblem(fun, jac, grid.flat_start)


def second_differences(side: int, dimensions: int, periodic: bool = False) -> sparse.csr_array:
    """Return −h² Δ on a mesh of `side` nodes in each dimension, which is periodic or else zero beyond it."""
    shift = sparse.eye_array(side, k=1)
    if periodic:
        shift = shift + sparse.eye_array(side, k=1 - side)
    one_dimension = 2 * sparse.eye_array(side) - shift - shift.T
    total = one_dimension
    for _ in range(dimensions - 1):
        total = sparse.kronsum(total, one_dimension)
    return sparse.csr_array(total)


def bratu(rng: np.random.Generator, side: int, dimensions: int, shuffled: bool = False) -> SparseProblem:
    """Return Bratu's problem, −Δu = λ exp(u) with u = 0 on the boundary. λ is 3 on a line, and otherwise 6.

    With `shuffled`, the unknowns are in a random order, which hides the Jacobian's band.
    """
    A = second_differences(side, dimensions)
    strength = 3 if dimensions == 1 else 6
    source = strength / (side + 1) ** 2  # λh²
    permutation = sparse.eye_array(A.shape[0], format="csr")
    if shuffled:
        permutation = permutation[rng.permutation(A.shape[0])]
        # The equations are scaled up, or on so fine a mesh the start would meet the tolerance.
        A = side * A @ permutation
        source = side * source

    def fun(u: np.ndarray) -> np.ndarray:
        return A @ u - source * np.exp(permutation @ u)

    def jac(u: np.ndarray) -> sparse.csr_array:
        derivatives = source * np.exp(permutation @ u)
        return A - sparse.csr_array((derivatives, permutation.indices, permutation.indptr))

    return SparseProblem(fun, jac, np.zeros(A.shape[0]))


def brusselator(rng: np.random.Generator, side: int) -> SparseProblem:
    """Return the steady state of Hairer and Wanner's two reacting species, on a torus of side² nodes.

    The unknowns are u and then v. With α = 10, and a feed of 6 in a small disc and 1 elsewhere,

        −α Δu + 4.4 u − u²v = feed,    −α Δv − 3.4 u + u²v = 0.
    """
    nodes = side**2
    diffusion = 10 * nodes * second_differences(side, 2, periodic=True)
    x, y = np.mgrid[:side, :side].reshape(2, -1) / side
    in_disc = np.hypot(x - 0.3, y - 0.6) < 0.1
    feed = 1 + 5 * in_disc
    identity = sparse.eye_array(nodes)
    blocks = [[diffusion + 4.4 * identity, None], [-3.4 * identity, diffusion]]
    linear_part = sparse.block_array(blocks, format="csr")

    def fun(z: np.ndarray) -> np.ndarray:
        reaction = z[:nodes] ** 2 * z[nodes:]
        return linear_part @ z + np.r_[-reaction - feed, reaction]

    def jac(z: np.ndarray) -> sparse.csr_array:
        u, v = z.reshape(2, -1)
        reaction = sparse.hstack([diagonal(2 * u * v), diagonal(u * u)], format="csr")
        return linear_part + sparse.vstack([-reaction, reaction], format="csr")

    u0 = 22 * y * (1 - y) ** 1.5
    v0 = 27 * x * (1 - x) ** 1.5
    return SparseProblem(fun, jac, np.concatenate([u0, v0]))


def cavity(rng: np.random.Generator, side: int, reynolds: float) -> SparseProblem:
    """Return the steady flow in a square under a moving lid, by central differences, starting from rest.

    The unknowns z are the stream function ψ and then the vorticity ω, at side² inner nodes. The equations,
    each multiplied by h², are

        −Δψ = ω,    −Δω + Re (ψ_y ω_x − ψ_x ω_y) = 0.

    On the walls ψ = 0, and Thom's formula gives ω = −2ψ′ / h², with ψ′ at the nearest inner node. The lid
    adds −2 / h to that.
    """
    h = 1 / (side + 1)
    width = side + 2  # with the walls
    all_nodes = np.arange(width**2).reshape(width, width)

    # These map a field on all the nodes to values at the inner ones.
    restrict = sparse.eye_array(width**2, format="csr")[all_nodes[1:-1, 1:-1].ravel()]
    laplace = restrict @ second_differences(width, 2)
    shape = (width**2, width**2)
    dx = restrict @ diagonal([-0.5, 0.5], offsets=[-1, 1], shape=shape)
    dy = restrict @ diagonal([-0.5, 0.5], offsets=[-width, width], shape=shape)

    # On all the nodes, ψ is `psi @ z`, and ω is `omega @ z + lid`.
    extend = restrict.T
    inner_neighbour = extend @ restrict @ laplace.T - laplace.T  # 1 from a wall's node to the one beside it
    psi = sparse.hstack([extend, 0 * extend], format="csr")
    omega = sparse.hstack([-2 / h**2 * inner_neighbour, extend], format="csr")
    on_lid = all_nodes.ravel() >= all_nodes[-1, 0]
    lid = -2 / h * on_lid

    poisson = laplace @ psi - h * h * restrict @ omega
    diffusion = laplace @ omega
    psi_x = dx @ psi
    psi_y = dy @ psi
    omega_x = dx @ omega
    omega_y = dy @ omega
    lid_y = dy @ lid
    lid_diffusion = laplace @ lid

    def fun(z: np.ndarray) -> np.ndarray:
        convection = (psi_y @ z) * (omega_x @ z) - (psi_x @ z) * (omega_y @ z + lid_y)
        return np.r_[poisson @ z, diffusion @ z + lid_diffusion + reynolds * convection]

    def jac(z: np.ndarray) -> sparse.csr_array:
        convection = diagonal(psi_y @ z) @ omega_x + diagonal(omega_x @ z) @ psi_y
        convection -= diagonal(psi_x @ z) @ omega_y + diagonal(omega_y @ z + lid_y) @ psi_x
        return sparse.vstack([poisson, diffusion + reynolds * convection], format="csr")

    return SparseProblem(fun, jac, np.zeros(2 * side**2))


def project_to_pixels(parameters: np.ndarray) -> np.ndarray:
    """Return where pinhole cameras see points: all the horizontal coordinates, and then the vertical ones.

    `parameters` has a column for each observation. Its nine rows are the camera's rotation q, the camera's
    centre, and the point. The rotation is that of the quaternion (1, q), whose length cancels in the image.
    """
    q, centre, point = parameters.reshape(3, 3, -1)
    ray = point - centre
    rotated = (1 - (q**2).sum(0)) * ray + 2 * ((q * ray).sum(0) * q + np.cross(q, ray, axis=0))
    return FOCAL_LENGTH * (rotated[:2] / rotated[2]).ravel()


def bundle(rng: np.random.Generator, cameras: int, points: int) -> SparseProblem:
    """Return a bundle adjustment: the fit of cameras' poses and points' positions to noisy images.

    The cameras stand in a row, and five neighbours see each point. x holds six numbers for each camera, and
    then three for each point. Nothing is held fixed, so seven directions are free: the whole scene can be
    moved, turned and scaled.
    """
    first_camera = rng.integers(0, cameras - VIEWS_PER_POINT + 1, points)
    poses = rng.normal(0, 0.1, (cameras, 6))
    poses[:, 3] += np.arange(cameras)
    positions = rng.uniform([0, -2, 6], [4, 2, 14], (points, 3))
    positions[:, 0] += first_camera
    truth = np.concatenate([poses.ravel(), positions.ravel()])

    # `columns` has a column for each observation, with the indices in x of its nine parameters.
    observations = VIEWS_PER_POINT * points
    camera = np.add.outer(first_camera, range(VIEWS_PER_POINT)).ravel()
    point = np.arange(observations) // VIEWS_PER_POINT
    camera_columns = np.add.outer(range(6), 6 * camera)
    point_columns = np.add.outer(range(3), 6 * cameras + 3 * point)
    columns = np.vstack([camera_columns, point_columns])
    pixels = rng.normal(project_to_pixels(truth[columns]), 0.5)

    def fun(x: np.ndarray) -> np.ndarray:
        return project_to_pixels(x[columns]) - pixels

    def jac(x: np.ndarray) -> sparse.csr_array:
        # One complex step in each of the nine parameters serves all the observations at once.
        steps = [project_to_pixels(x[columns] + COMPLEX_STEP * 1j * unit[:, None]).imag for unit in np.eye(9)]
        data = (1 / COMPLEX_STEP) * np.ravel(steps, "F")
        indices = np.tile(columns, 2).ravel("F")
        indptr = 9 * np.arange(2 * observations + 1)
        return sparse.csr_array((data, indices, indptr), (2 * observations, len(x)))

    pose_errors = np.tile([0.01, 0.01, 0.01, 0.05, 0.05, 0.05], cameras)
    position_errors = np.full(3 * points, 0.2)
    x0 = rng.normal(truth, np.concatenate([pose_errors, position_errors]))
    return SparseProblem(fun, jac, x0)


def spectral_model(n: int) -> Callable[[np.ndarray], np.ndarray]:
    """Return f(u) = u + (1 − Δ)⁻¹ (u³ − 2 exp(sin s)) at n points s of a circle. Its Jacobian is dense."""
    load = 2 * np.exp(np.sin(2 * np.pi * np.arange(n) / n))
    smoothing = 1 / (1 + np.arange(n // 2 + 1) ** 2.0)  # (1 − Δ)⁻¹ at each frequency

    def fun(u: np.ndarray) -> np.ndarray:
        return u + np.fft.irfft(smoothing * np.fft.rfft(u * u * u - load))

    return fun
