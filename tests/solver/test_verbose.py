import numpy as np
import pytest

import distributed_kaczmarz as dk

CIRCLE = dk.System(2, 2, lambda i, x: [x @ x - 25, x[0] - x[1] - 1][i], lambda i, x: [2 * x, [1, -1]][i])


@pytest.mark.parametrize("box", [None, dk.Box(0, 9)])
@pytest.mark.parametrize(
    "run", [lambda *given, **options: dk.solve(*given, method=dk.Auto(), **options), dk.fit]
)
def test_each_step_gets_a_line_with_its_phase_norm_damping_and_solver(capsys, run, box):
    seen = [np.ones(2)]
    result = run(CIRCLE, seen[0], constraints=box, verbose=True, callback=lambda _, x: seen.append(x))
    head, *lines = capsys.readouterr().out.splitlines()
    assert all(word in head for word in ("phase", "‖f‖", "damping", "linear solver"))
    assert len(lines) == result.iterations + 1
    for k, (line, x) in enumerate(zip(lines, seen, strict=True)):
        assert int(line.split()[0]) == k
        assert f"{np.linalg.norm(CIRCLE.residuals(x)):.3e}" in line
        assert line.endswith("dense QR") == (k > 0)


@pytest.mark.parametrize("method", [dk.Auto(), dk.NURK(), dk.methods.scipy_least_squares()])
def test_printing_changes_no_bit_and_is_off_by_default(capsys, method):
    quiet = dk.solve(CIRCLE, [1, 1], method)
    assert not capsys.readouterr().out
    loud = dk.solve(CIRCLE, [1, 1], method, verbose=True)
    assert (loud.x.tobytes(), loud.residual_count) == (quiet.x.tobytes(), quiet.residual_count)
    assert int(capsys.readouterr().out.splitlines()[-1].split()[0]) == loud.iterations
