"""The soak's drivers. Each is forked from a process that has imported this, so it starts at once."""

import os
import signal
import threading
import time

import numpy as np

import distributed_kaczmarz as dk
import distributed_kaczmarz.runner.driver
import distributed_kaczmarz.runner.executors.on_ray
from distributed_kaczmarz.analysis import report
from distributed_kaczmarz.migrations.earlier_folder import EarlierFolder
from distributed_kaczmarz.store import writer

CONVERSION, MOVING = "driver in a conversion", "driver that moves rows"

dk.solve(dk.System.linear(np.eye(2), np.ones(2)), np.zeros(2), dk.NURK())  # loads the compiled code


def drive(job, out, address, log):
    """A serial driver saves very often, so that many kills fall in the middle of a save."""
    with open(log, "a") as file:
        os.dup2(file.fileno(), 2)
    # The report is derived from the trials, and would take most of the time.
    report.write_report = lambda *_, **__: ""
    if address is None:
        writer.FLUSH_SECONDS = 0.02
    dk.run(job, out, serial=address is None, address=address)


def drive_into_a_kill(job, out, log, kind, delay, took):
    """The kill comes `delay` seconds into that work. If it is over by then, `took` gets its time."""
    owner, name = (EarlierFolder, "convert") if kind == CONVERSION else (writer, "arrange")
    work = getattr(owner, name)

    def under_fire(*arguments):
        began = time.monotonic()
        timer = threading.Timer(delay, os.kill, (os.getpid(), signal.SIGKILL))
        timer.start()
        result = work(*arguments)
        timer.cancel()
        took.value = time.monotonic() - began
        return result

    setattr(owner, name, under_fire)
    drive(job, out, None, log)
