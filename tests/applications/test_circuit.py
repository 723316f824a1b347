import alternatives
import circuit
import numpy as np
import pytest
from numpy.random import default_rng
from scipy.special import wrightomega

import distributed_kaczmarz as dk


def voltages(problem, tol):
    result = dk.solve(problem, method=dk.Auto(), tol=tol, max_iter=100)
    assert result.success, result.message
    return result.x


@pytest.mark.parametrize("coupling", [0.1, 1, 10, 100])
def test_ten_thousand_voltages_agree_with_sparse_newton(coupling):
    found = voltages(circuit.build(default_rng(2022), 100, coupling), tol=1e-6)
    expected = alternatives.newton(circuit.network(default_rng(2022), 100, coupling), direct=False)
    assert len(found) == 10_000
    assert found == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("coupling", [0.1, 1, 10])
@pytest.mark.parametrize("direct", [True, False])
def test_small_meshes_agree_with_both_kinds_of_newton(coupling, direct):
    found = voltages(circuit.build(default_rng(1), 12, coupling), tol=1e-10)
    expected = alternatives.newton(circuit.network(default_rng(1), 12, coupling), direct=direct)
    assert found == pytest.approx(expected, abs=1e-7)


def test_unconnected_nodes_have_the_closed_form_of_one_resistor_and_one_diode():
    network = circuit.network(default_rng(2), 8, 0)
    leak = circuit.SATURATION / network.conductance.diagonal()
    top, thermal = circuit.SUPPLY + leak, circuit.THERMAL
    with_diode = top - thermal * wrightomega(np.log(leak / thermal) + top / thermal)
    found = voltages(circuit.build(default_rng(2), 8, 0), tol=1e-10)
    assert found == pytest.approx(np.where(network.has_diode, with_diode, circuit.SUPPLY), abs=1e-9)


def test_resistors_join_only_neighbours_and_the_supply():
    conductance, feed, _ = circuit.network(default_rng(3), 5, 2)
    places = np.array([divmod(node, 5) for node in range(25)])
    steps = np.abs(places[:, None] - places).sum(axis=2)
    assert conductance.toarray()[steps == 1] == pytest.approx(-2, rel=0.06)
    assert not conductance.toarray()[steps > 1].any()
    assert conductance @ np.full(25, circuit.SUPPLY) == pytest.approx(feed)
