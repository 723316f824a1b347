"""The soak's drivers. Each is forked from a process that has imported this, so it starts at once."""

import os

import numpy as np

import distributed_kaczmarz as dk
import distributed_kaczmarz.runner.driver
import distributed_kaczmarz.runner.executors.on_ray
from distributed_kaczmarz.analysis import report
from distributed_kaczmarz.store import writer

dk.solve(dk.System.linear(np.eye(2), np.ones(2)), np.zeros(2), dk.NURK())  # loads the compiled code


def drive(job, out, address, log):
    """A serial driver saves very often, so that many kills fall in the middle of a save."""
    with open(log, "a") as file:
        os.dup2(file.fileno(), 2)
    report.write_report = lambda *_, **__: (
        ""
    )  # it is derived from the trials, and would take most of the time
    if address is None:
        writer.FLUSH_SECONDS = 0.02
    dk.run(job, out, serial=address is None, address=address)
