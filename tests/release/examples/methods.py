"""The examples of docs/methods.md in release 0.1.0."""

import numpy as np

import distributed_kaczmarz as dk


def weighted_sample(run, beta):
    rows = run.sample(beta)
    residuals = run.residuals(rows)
    chosen, total = 0, 0.0
    for k in range(len(rows)):
        total += abs(residuals[k])
        if run.random() * total < abs(residuals[k]):
            chosen = k
    return rows[chosen], residuals[chosen]


def weighted(beta=20):
    return dk.Method(rows=dk.Rule(weighted_sample, beta), projection=dk.APSKM().projection)


rng = np.random.default_rng(0)
problem = dk.problems.powell(rng, m=400)
sets = dk.problems.uniform(rng, problem, k_c=50, xi=0.5)
result = dk.solve(problem, method=weighted(), constraints=sets, rse=1e-4)
print(result.status, result.residual_count // result.iterations)


def damped(run, i, residual, damping):
    run.move_along_gradient(i, -residual / (run.gradient_norm(i) ** 2 + damping))


line = dk.System.linear([[3, 4]], [50])
method = dk.Method(rows=dk.NSKM().rows, step=dk.Rule(damped, 25.0))
print(dk.solve(line, [0, 0], method, max_iter=1).x)


def heavy_ball(run, i, residual, momentum, velocity):
    columns, values = run.gradient(i)
    velocity *= momentum
    velocity[columns] -= residual / run.gradient_norm(i) ** 2 * values
    run.move(1.0, velocity)


step = dk.Rule(heavy_ball, momentum=0.5, velocity=lambda m, n: np.zeros(n))
print(dk.solve(line, [0, 0], dk.Method(dk.NURK().rows, step=step)).x)


def farthest_set(run, tries):
    best, farthest = 0, -1.0
    for _ in range(tries):
        j = run.random_set()
        distance = run.distance(j)
        if distance > farthest:
            best, farthest = j, distance
    run.project(best)


method = dk.Method(rows=dk.PSKM().rows, projection=dk.Rule(farthest_set, 3))
result = dk.solve(problem, method=method, constraints=sets, rse=1e-4)
print(result.status, result.projection_count // result.iterations)
