import pytest
from fixtures.confinement import ray_is_confined  # noqa: F401
from fixtures.reports import no_reports, reports  # noqa: F401

pytest.importorskip("ray", reason="Ray has no wheel for this Python")
