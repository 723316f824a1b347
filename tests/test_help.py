"""`help()` gives every public name's meaning, each of its parameters, and an example that runs."""

import doctest
import inspect
import re

import numpy as np
import pytest
from fixtures.reports import no_reports  # noqa: F401
from release.pinned import public_objects

import distributed_kaczmarz as dk

OBJECTS = dict(public_objects())


@pytest.mark.parametrize("name", OBJECTS)
def test_help_explains_each_parameter_and_its_example_runs(name, tmp_path, monkeypatch):
    thing = OBJECTS[name]
    text = inspect.getdoc(thing)
    if callable(thing) and thing not in (dk.InputError, dk.Status):
        explained = (
            " ".join(re.findall(r"^\**([\w, *]+): ", text, re.MULTILINE))
            .replace(",", "")
            .replace("*", "")
            .split()
        )
        assert set(inspect.signature(thing).parameters) <= set(explained)
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(text, {"dk": dk, "np": np}, name, None, 0)
    failed, tried = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    assert tried
    assert not failed
