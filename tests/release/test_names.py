"""A program written against a release finds the same names, arguments and defaults."""

import pytest
from release import pinned

RELEASED, NOW = pinned.read(pinned.NAMES), pinned.interface()


@pytest.mark.parametrize("name", RELEASED)
def test_a_released_name_takes_its_released_arguments(name):
    released, now = RELEASED[name], NOW[name]
    if not isinstance(released, list):
        assert now == released
        return
    by_name = {parameter: (place, kind, default) for place, (parameter, kind, default) in enumerate(now)}
    for place, (parameter, kind, default) in enumerate(released):
        new_place, new_kind, new_default = by_name.pop(parameter)
        assert new_kind == kind, parameter
        assert new_place == place or kind in ("KEYWORD_ONLY", "VAR_KEYWORD"), parameter
        assert default in (None, new_default), parameter
    assert all(default is not None or kind.startswith("VAR_") for _, kind, default in by_name.values())
