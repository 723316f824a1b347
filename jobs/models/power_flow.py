"""The AC power flow: the voltage at each bus of a grid, such that the power at every bus balances.

Bus k has the complex voltage Vₖ = |Vₖ| exp(i θₖ). With the admittance matrix Y, the power that enters the
grid there is Sₖ = Vₖ conj((Y V)ₖ). Its real part is the real power P, and its imaginary part the reactive
power Q. Of the four numbers at each bus, two are given:

    Type of bus        Given        Unknown      Equations
    load (PQ)          P and Q      θ and |V|    Re Sₖ = P and Im Sₖ = Q
    generator (PV)     P and |V|    θ            Re Sₖ = P
    reference (REF)    θ and |V|    none         none

x holds the unknown angles, in radians, and then the unknown magnitudes, per unit. The residuals are the
mismatches of real power and then of reactive power, per unit, at the same buses.

The model shows a vector function with a sparse Jacobian, and a file as a parameter. To solve a grid of your
own, copy this file and `matpower.py` beside your job.

Source: the model is that of MATPOWER's `runpf` with its defaults. It has taps, phase shifts, shunts, and
buses, branches and generators that are out of service. It has no limits on reactive power, and no DC lines.
"""

from pathlib import Path

import matpower
import numpy as np
from matpower import ISOLATED, PQ, PV, REF, Case
from scipy import sparse, spatial
from scipy.sparse import csgraph

import distributed_kaczmarz as dk

BUSES_PER_PLANT = 25  # in a synthetic grid


class Grid:
    """The power-flow equations of a case. Its buses are those in service, in the case's order.

    Parameters
    ----------
    case : matpower.Case
        The grid's tables.
    load : float
        A factor on all demand and generation.

    Attributes
    ----------
    numbers : ndarray
        Each bus's number in the case.
    kinds : ndarray
        Each bus's type: PQ, PV or REF.
    ends : (ndarray, ndarray)
        The indices of the first and of the second bus of each branch in service.
    admittances : sparse.csr_array
        Y, per unit.
    power : ndarray
        The given complex power at each bus, per unit: its generation less its demand.
    start : ndarray
        The x of the voltages in the case.
    flat_start : ndarray
        The x with magnitudes of 1, and every angle equal to that of its island's reference bus.
    """

    @np.errstate(all="ignore")  # an overflow is reported below, as a fault of the case
    def __init__(self, case: Case, load: float = 1.0) -> None:
        column = case.column
        bus_in_service = column("BUS_TYPE") != ISOLATED
        self.numbers = bus_numbers(case, bus_in_service)

        generator_buses = bus_indices(case, "GEN_BUS")
        from_buses = bus_indices(case, "F_BUS")
        to_buses = bus_indices(case, "T_BUS")
        generator_in_service = (column("GEN_STATUS") > 0) & (generator_buses >= 0)
        branch_in_service = (column("BR_STATUS") != 0) & (from_buses >= 0) & (to_buses >= 0)
        generator_buses = generator_buses[generator_in_service]
        self.ends = (from_buses[branch_in_service], to_buses[branch_in_service])
        self.admittances = admittance_matrix(case, branch_in_service, self.ends, bus_in_service)

        power = -(column("PD") + 1j * column("QD"))[bus_in_service]
        generation = (column("PG") + 1j * column("QG"))[generator_in_service]
        np.add.at(power, generator_buses, generation)  # a bus may have several generators
        self.power = load * power / case.baseMVA
        if not (np.isfinite(self.admittances.data).all() and np.isfinite(self.power).all()):
            raise dk.InputError("an admittance or a power is not finite, per unit. Check their units.")

        self.kinds = effective_bus_types(column("BUS_TYPE")[bus_in_service], generator_buses, self.numbers)
        islands = find_islands(self.admittances, self.kinds, self.numbers)

        # A generator sets its bus's magnitude, unless that is a load bus.
        magnitudes = column("VM")[bus_in_service]
        regulates = self.kinds[generator_buses] != PQ
        magnitudes[generator_buses[regulates]] = column("VG")[generator_in_service][regulates]
        magnitudes = np.where(magnitudes > 0, magnitudes, 1.0)
        angles = np.radians(column("VA")[bus_in_service])

        # The state is all the angles and then all the magnitudes. x is the part of it that is unknown.
        self._given_state = np.concatenate([angles, magnitudes])
        self._unknown = np.flatnonzero(np.concatenate([self.kinds != REF, self.kinds == PQ]))
        self.start = self._given_state[self._unknown]

        is_reference = self.kinds == REF
        island_angles = np.zeros(islands.max() + 1)
        island_angles[islands[is_reference]] = angles[is_reference]
        flat_state = np.concatenate([island_angles[islands], np.ones(len(islands))])
        self.flat_start = flat_state[self._unknown]

        self._rows, self._columns = self.admittances.tocoo().coords
        self._pattern = self._jacobian_pattern()

    def _jacobian_pattern(self) -> sparse.csr_array:
        """Return a matrix with the Jacobian's pattern, whose entries say where its values come from.

        The full Jacobian is [[∂P/∂θ, ∂P/∂|V|], [∂Q/∂θ, ∂Q/∂|V|]], and each block has the pattern of Y. Their
        entries are numbered in that order, from 1, as a sparse matrix may drop a 0. The pattern never
        changes, so the blocks are joined and cut down to the unknowns only once, here.
        """
        size = self.admittances.nnz
        blocks = []
        for block in range(4):
            positions = np.arange(1, size + 1) + block * size
            blocks.append(sparse.csr_array((positions, (self._rows, self._columns))))
        full = sparse.block_array([blocks[:2], blocks[2:]], format="csr")
        return full[self._unknown][:, self._unknown].sorted_indices()

    def polar(self, x: np.ndarray) -> np.ndarray:
        """Return two rows: the angles at all the buses, and the magnitudes."""
        state = self._given_state.copy()
        state[self._unknown] = x
        return state.reshape(2, -1)

    def voltages(self, x: np.ndarray) -> np.ndarray:
        """Return the complex voltage at each bus, per unit."""
        angles, magnitudes = self.polar(x)
        return magnitudes * np.exp(1j * angles)

    def injections(self, x: np.ndarray) -> np.ndarray:
        """Return the complex power S that enters the grid at each bus, per unit."""
        v = self.voltages(x)
        return v * (self.admittances @ v).conj()

    def mismatches(self, x: np.ndarray) -> np.ndarray:
        """Return the residuals: S less the given power, wherever that is given."""
        excess = self.injections(x) - self.power
        return np.r_[excess.real, excess.imag][self._unknown]

    def jacobian(self, x: np.ndarray) -> sparse.csr_array:
        """Return the Jacobian of `mismatches`.

        Sₖ is the sum over j of the terms Tₖⱼ = Vₖ conj(Yₖⱼ Vⱼ). With D = diag(S), its derivatives are

            ∂Sₖ/∂θⱼ = i (Dₖⱼ − Tₖⱼ),    ∂Sₖ/∂|Vⱼ| = (Dₖⱼ + Tₖⱼ) / |Vⱼ|.
        """
        rows = self._rows
        columns = self._columns
        v = self.voltages(x)
        _, magnitudes = self.polar(x)
        terms = v[rows] * (self.admittances.data * v[columns]).conj()
        diagonal = np.zeros(len(rows), complex)
        diagonal[rows == columns] = v * (self.admittances @ v).conj()
        by_angle = 1j * (diagonal - terms)
        by_magnitude = (diagonal + terms) / magnitudes[columns]

        # The leading 0 is padding, as the pattern's positions count from 1.
        derivatives = np.r_[0.0, by_angle.real, by_magnitude.real, by_angle.imag, by_magnitude.imag]
        pattern = self._pattern
        return sparse.csr_array((derivatives[pattern.data], pattern.indices, pattern.indptr), pattern.shape)

    def problem(self, flat: bool = False) -> dk.Problem:
        """Return the equations as a problem, from `flat_start` if `flat` is true, or else from `start`."""
        n = len(self.start)
        system = dk.System.from_vector(n, n, self.mismatches, self.jacobian)
        return dk.Problem(system, self.flat_start if flat else self.start)


def bus_numbers(case: Case, in_service: np.ndarray) -> np.ndarray:
    """Return the numbers of the buses in service, as integers."""
    numbers = case.column("BUS_I")[in_service]
    if len(numbers) == 0:
        raise dk.InputError("it has no bus in service. Give its buses a type other than 4.")
    invalid = numbers[(numbers % 1 != 0) | (np.abs(numbers) >= 1e15)]
    if len(invalid):
        raise dk.InputError(
            f"it has a bus numbered {invalid[0]:g}. Give it a whole number of up to 15 digits."
        )
    return numbers.astype(int)


def bus_indices(case: Case, name: str) -> np.ndarray:
    """Convert the bus numbers in the column `name` to indices among the buses in service, or else to −1."""
    numbers = case.column("BUS_I")
    wanted = case.column(name)
    in_service = case.column("BUS_TYPE") != ISOLATED

    sorted_numbers, table_rows, counts = np.unique(numbers, return_index=True, return_counts=True)
    if counts.max() > 1:
        repeated = sorted_numbers[counts.argmax()]
        raise dk.InputError(f"it has bus {repeated:.0f} twice. Give each bus its own number.")
    unknown = np.flatnonzero(~np.isin(wanted, sorted_numbers))
    if len(unknown):
        table = "gen" if name == "GEN_BUS" else "branch"
        raise dk.InputError(
            f"row {unknown[0] + 1} of its {table} table names bus {wanted[unknown[0]]:.0f}. "
            "Add that to the bus table."
        )

    index_of_row = np.where(in_service, in_service.cumsum() - 1, -1)
    wanted_rows = table_rows[np.searchsorted(sorted_numbers, wanted)]
    return index_of_row[wanted_rows]


def admittance_matrix(
    case: Case, branch_in_service: np.ndarray, ends: tuple[np.ndarray, np.ndarray], bus_in_service: np.ndarray
) -> sparse.csr_array:
    """Return Y, which maps the buses' voltages to the currents that enter the grid at them.

    A branch is a π line behind an ideal transformer at its first end. With the series admittance y, the
    charging susceptance b and the complex tap ratio t, it adds this block at its two buses:

        [ (y + ib/2) / |t|²    −y / conj(t) ]
        [ −y / t                y + ib/2    ]
    """
    resistance = case.column("BR_R")[branch_in_service]
    reactance = case.column("BR_X")[branch_in_service]
    charging = case.column("BR_B")[branch_in_service]
    ratio = case.column("TAP")[branch_in_service]
    shift = case.column("SHIFT")[branch_in_service]
    shorted = np.flatnonzero(branch_in_service)[(resistance == 0) & (reactance == 0)]
    if len(shorted):
        raise dk.InputError(
            f"row {shorted[0] + 1} of its branch table has no impedance. Give it a small BR_X."
        )

    series = 1 / (resistance + 1j * reactance)
    with_charging = series + 0.5j * charging
    ratio = np.where(ratio == 0, 1.0, ratio)  # MATPOWER writes 0 for a line with no transformer
    tap = ratio * np.exp(1j * np.radians(shift))
    shunts = (case.column("GS") + 1j * case.column("BS"))[bus_in_service] / case.baseMVA

    # Entries in the same place are summed. Every bus has one on the diagonal, even if its shunt is 0.
    first, second = ends
    buses = np.arange(len(shunts))
    values = np.r_[with_charging / abs(tap) ** 2, -series / tap.conj(), -series / tap, with_charging, shunts]
    rows = np.r_[first, first, second, second, buses]
    columns = np.r_[first, second, first, second, buses]
    return sparse.csr_array((values, (rows, columns)))


def effective_bus_types(declared: np.ndarray, generator_buses: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """Return the type that each bus has in the equations, given the generators that are in service.

    Only a generator can hold a voltage, so a bus without one is a load bus. If that leaves no reference bus,
    the first generator bus becomes one.
    """
    invalid = np.flatnonzero(~np.isin(declared, (PQ, PV, REF)))
    if len(invalid):
        raise dk.InputError(
            f"bus {numbers[invalid[0]]} has type {declared[invalid[0]]:g}. Give it 1, 2, 3 or 4."
        )
    has_generator = np.isin(np.arange(len(declared)), generator_buses)
    kinds = np.where(has_generator, declared, PQ)
    if REF not in kinds and PV in kinds:
        kinds[np.argmax(kinds == PV)] = REF
    return kinds


def find_islands(admittances: sparse.csr_array, kinds: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """Label each bus with its connected part of the grid, and check that each part has a reference bus."""
    _, islands = csgraph.connected_components(admittances != 0, directed=False)
    unreferenced = numbers[~np.isin(islands, islands[kinds == REF])]
    if len(unreferenced):
        raise dk.InputError(
            f"bus {unreferenced[0]} has no path to a reference bus with a generator in service. "
            "Close a branch, give its island a bus of type 3, or give its buses type 4."
        )
    return islands


def delaunay_edges(points: np.ndarray) -> np.ndarray:
    """Return the pairs of points that the Delaunay triangulation joins, each once, as rows of indices."""
    triangles = spatial.Delaunay(points).simplices
    edges = triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
    return np.unique(np.sort(edges), axis=0)


def synthetic_lines(
    rng: np.random.Generator, points: np.ndarray, plants: int
) -> tuple[np.ndarray, np.ndarray]:
    """Draw the lines between buses at `points`. Return each line's two bus indices, and its reactance.

    Weak lines join all the buses in a minimum spanning tree, to which some short ones add loops. Strong
    lines, of lower reactance, join neighbouring plants, which are the first `plants` buses.
    """

    def lengths(pairs: np.ndarray) -> np.ndarray:
        return np.linalg.norm(points[pairs[:, 0]] - points[pairs[:, 1]], axis=1)

    candidates = delaunay_edges(points)
    distances = sparse.csr_array((lengths(candidates), candidates.T), (len(points), len(points)))
    tree = np.transpose(csgraph.minimum_spanning_tree(distances).nonzero())
    loops = candidates[(rng.random(len(candidates)) < 0.35) & (lengths(candidates) < 2)]
    weak = np.unique(np.sort(np.vstack([tree, loops])), axis=0)
    strong = delaunay_edges(points[:plants])
    reactances = np.concatenate([0.003 + 0.007 * lengths(weak), 0.001 * lengths(strong)])
    return np.vstack([weak, strong]), reactances


def synthetic(rng: np.random.Generator, buses: int) -> tuple[Case, np.ndarray]:
    """Draw a grid of towns, one to a unit of area. Return its case, and a row for each bus's position.

    The first buses have plants. Each plant generates roughly what the towns nearest to it demand.
    """
    if buses < 4:
        raise dk.InputError(f"A synthetic grid needs at least 4 buses, not {buses}.")
    points = rng.uniform(0, np.sqrt(buses), (buses, 2))
    plants = max(buses // BUSES_PER_PLANT, 3)
    ends, reactance = synthetic_lines(rng, points, plants)
    kinds = np.r_[REF, np.full(plants - 1, PV), np.full(buses - plants, PQ)]

    demand = rng.uniform(2, 18, buses)
    _, nearest_plant = spatial.KDTree(points[:plants]).query(points)
    output = np.bincount(nearest_plant, demand, plants) * rng.uniform(0.5, 1.5, plants)
    output *= 1.005 * demand.sum() / output.sum()  # the lines lose about 0.5%

    def table(**columns: np.ndarray | float) -> np.ndarray:
        """Stack columns in the order given, which is MATPOWER's. A single number fills its column."""
        return np.column_stack(np.broadcast_arrays(*columns.values()))

    bus = table(
        BUS_I=np.arange(buses) + 1, BUS_TYPE=kinds, PD=demand, QD=0.3 * demand,
        GS=0, BS=0, BUS_AREA=1, VM=1, VA=0,
    )  # fmt: skip
    gen = table(
        GEN_BUS=np.arange(plants) + 1, PG=output, QG=0, QMAX=0, QMIN=0, VG=1.03, MBASE=100, GEN_STATUS=1
    )
    branch = table(
        F_BUS=ends[:, 0] + 1, T_BUS=ends[:, 1] + 1, BR_R=reactance / 5, BR_X=reactance, BR_B=reactance / 4,
        RATE_A=0, RATE_B=0, RATE_C=0, TAP=0, SHIFT=0, BR_STATUS=1,
    )  # fmt: skip
    return Case(100.0, bus, gen, branch), points


def read(file: Path | str, load: float = 1.0) -> Grid:
    """Read the grid in a MATPOWER case file. A fault in it raises an InputError that names the file."""
    try:
        return Grid(matpower.read(Path(file)), load)
    except dk.InputError as error:
        raise dk.InputError(f"{Path(file).name}: {error}") from None


def build(
    rng: np.random.Generator,
    file: Path | None = None,
    buses: int = 2000,
    load: float = 1.0,
    flat: bool = False,
) -> dk.Problem:
    """Build the power-flow problem of a MATPOWER case, or of a synthetic grid.

    Parameters
    ----------
    rng : numpy.random.Generator
        Draws the synthetic grid.
    file : Path, optional
        A `.m` or `.mat` case, in version 1 or 2 of MATPOWER's format.
    buses : int
        The size of the synthetic grid, which is made if there is no file.
    load : float
        A factor on all demand and generation.
    flat : bool
        Start from equal angles and magnitudes of 1, and not from the file's voltages.

    Returns
    -------
    dk.Problem
        To turn its x into voltages, make the `Grid` yourself, and call its `problem` and `voltages`.

    Raises
    ------
    dk.InputError
        If the file cannot be read, or does not describe a grid that can be solved.
    """
    if file:
        grid = read(file, load)
    else:
        case, _ = synthetic(rng, buses)
        grid = Grid(case, load)
    return grid.problem(flat)
