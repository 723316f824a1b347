import alternatives
import chemistry
import numpy as np
import pytest

import distributed_kaczmarz as dk


def moles(**parameters):
    problem = chemistry.build(np.random.default_rng(2022), **parameters)
    result = dk.solve(problem, method=dk.Auto())
    assert result.success, result.message
    return result.x


def test_the_published_equilibrium_is_found_to_its_six_decimals():
    """White, Johnson and Dantzig's Table III. They round ln P to 3.932."""
    published = [
        0.040668,
        0.147730,
        0.783153,
        0.001414,
        0.485247,
        0.000693,
        0.027399,
        0.017947,
        0.037314,
        0.096872,
    ]
    assert moles(pressure=np.exp(3.932)) == pytest.approx(published, abs=1e-6)


@pytest.mark.parametrize("components", ["H N O", "H2O N2 H2", "NH NO OH", "H2 N O2"])
@pytest.mark.parametrize("pressure", [0.01, 1, 51, 1000])
def test_the_equilibrium_has_the_least_gibbs_energy(pressure, components):
    expected = alternatives.least_free_energy(pressure)
    assert moles(pressure=pressure, components=components) == pytest.approx(expected, abs=1e-6)


def test_no_atom_is_gained_or_lost():
    h, h2, h2o, n, n2, nh, no, o, o2, oh = moles()
    atoms = [h + 2 * h2 + 2 * h2o + nh + oh, n + 2 * n2 + nh + no, h2o + no + o + 2 * o2 + oh]
    assert atoms == pytest.approx([2, 1, 1], abs=1e-7)
