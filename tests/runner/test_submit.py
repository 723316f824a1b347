import json
import os
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
from fixtures.harness import KACZMARZ, finish, kaczmarz, model_job, write_job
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


@contextmanager
def serving(answer):
    """A server on loopback that replies with `answer(request)`: a status and JSON. Yields its URL."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.rfile.read(int(self.headers.get("Content-Length", 0)))
            status, reply = answer(self)
            self.send_response(status)
            self.end_headers()
            self.wfile.write(json.dumps(reply).encode())

        def do_POST(self):
            self.do_GET()

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def test_a_tunnel_gets_the_headers_directly_and_waiting_outlasts_a_failed_poll(tmp_path, monkeypatch):
    states = ["RUNNING", None, "SUCCEEDED"]
    teams, proxied = set(), []

    def dashboard(request):
        teams.add(request.headers["X-Team"])
        if request.path == "/api/jobs/j":
            state = states.pop(0)
            return 200 if state else 502, {"type": "SUBMISSION", "status": state, "entrypoint": ""}
        replies = {"/api/jobs/": {"job_id": "j", "submission_id": "j"}, "/api/jobs/j/logs": {"logs": "once"}}
        return 200, replies.get(request.path, {"ray_version": "2.61.0"})

    with serving(dashboard) as url, serving(lambda request: (503, proxied.append(request.path))) as proxy:
        for name in "no_proxy", "NO_PROXY":
            monkeypatch.delenv(name, raising=False)
        monkeypatch.setenv("http_proxy", proxy)
        monkeypatch.setenv("RAY_JOB_HEADERS", '{"X-Team": "numerics"}')
        token = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": "0" * 64}
        command = [*KACZMARZ, "submit", write_job(tmp_path), "--address", url, "--out", "/out", "--wait"]
        waited = finish(command, env=os.environ | token)
    assert waited.returncode == 0, waited.stderr
    assert (teams, proxied, states, waited.stderr.count("once")) == ({"numerics"}, [], [], 1)
