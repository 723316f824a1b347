"""A seed keeps its bits. A correction raises a revision, and then `pinned.py` records the new ones."""

import pytest
from release import pinned

PINS = pinned.read(pinned.BITS)


@pytest.mark.parametrize("key", PINS)
def test_the_bits_change_only_with_a_revision(key):
    assert {"revisions": pinned.revisions(key), "bits": pinned.bits(key)} == PINS[key]


def test_everything_built_in_has_a_pin():
    assert set(pinned.KEYS) == set(PINS)
