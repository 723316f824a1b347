import numpy as np
from fixtures.harness import kaczmarz, model_job
from fixtures.nodes import free_port
from ray._private.ray_constants import DASHBOARD_CLIENT_MAX_SIZE

from distributed_kaczmarz.runner.ray import submit


def test_a_job_too_large_for_the_dashboard_is_refused_unsent_with_its_largest_files(tmp_path, monkeypatch):
    assert 0.99 * DASHBOARD_CLIENT_MAX_SIZE < submit._MAX_UPLOAD_BYTES < DASHBOARD_CLIENT_MAX_SIZE
    monkeypatch.setattr(submit, "_MAX_UPLOAD_BYTES", 1_000_000)
    for name, size in (("b.bin", 400_000), ("a.bin", 700_000)):
        (tmp_path / name).write_bytes(np.random.default_rng(size).bytes(size))
    job = model_job(tmp_path, {}, files=["a.bin", "b.bin"])
    refused = kaczmarz(
        "submit", job, "--address", f"http://127.0.0.1:{free_port()}", "--out", tmp_path / "out"
    )
    assert refused.returncode == 2
    assert "largest files are a.bin (0.7 MB), b.bin (0.4 MB), " in refused.stderr
