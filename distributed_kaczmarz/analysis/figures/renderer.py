"""Renders charts as PNG and PDF, here or on several cores.

A plain subprocess runs this module, loads matplotlib once, and shares the charts among copies of itself.
`multiprocessing` alone would either fork a process that has Ray's threads in it, or run the user's
script again in each copy.
"""

import gc
import io
import os
import pickle
import shutil
import subprocess
import sys
import warnings
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Thread
from typing import TYPE_CHECKING

from ...machine import ONE_THREAD, same_imports, usable_cpus

if TYPE_CHECKING:
    from .chart import Chart
    from .styles import Styles

_DPI = 200
_MOST_PROCESSES = 6

Images = dict[str, bytes]  # by file extension
Task = tuple["Chart", "Styles", str]  # with its digest


def render(chart: "Chart", styles: "Styles", digest: str, scratch: str) -> Images:
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    from .drawing import draw, house_style
    from .font import use_slim_font

    png, pdf = io.BytesIO(), io.BytesIO()
    with house_style(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = draw(chart, styles)
        figure.set_dpi(_DPI)
        FigureCanvasAgg(figure).print_png(png, metadata={"Comment": digest}, pil_kwargs={"compress_level": 3})
        use_slim_font(figure, Path(scratch, "slim.ttf"))
        figure.savefig(pdf, format="pdf", metadata={"CreationDate": None, "Keywords": digest})
    return {"png": png.getvalue(), "pdf": pdf.getvalue()}


class Renderer:
    """The subprocess. If anything goes wrong with it, it just gives no images."""

    def __init__(self) -> None:
        self._scratch = TemporaryDirectory(prefix="kaczmarz-", ignore_cleanup_errors=True)
        self._process: subprocess.Popen[bytes] | None = None
        self._exchange: Thread | None = None
        self._images: dict[str, Images] = {}
        command = [sys.executable, "-P", "-m", __name__, self._scratch.name]
        environment = os.environ | same_imports() | ONE_THREAD
        pipe, quiet = subprocess.PIPE, subprocess.DEVNULL
        with suppress(OSError):
            self._process = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=quiet, env=environment)

    def start(self, tasks: dict[str, Task]) -> None:
        def exchange() -> None:
            if self._process:
                with suppress(OSError, EOFError, pickle.UnpicklingError):
                    self._images = pickle.loads(self._process.communicate(pickle.dumps(tasks))[0])

        self._exchange = Thread(target=exchange)
        self._exchange.start()

    def images(self) -> dict[str, Images]:
        assert self._exchange is not None
        self._exchange.join()
        return self._images

    def close(self) -> None:
        if self._process:
            self._process.kill()
            self._exchange.join() if self._exchange else self._process.communicate()
        self._scratch.cleanup()


def _serve(scratch: str) -> None:
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor

    import numpy as np

    from .chart import Axis, Chart, Panel, Series
    from .styles import styles

    gc.disable()  # while loading, which frees nothing
    axis, line = Axis("x", (1, 10)), Series("a", "joined", np.ones(1), np.ones(1))
    render(Chart([Panel("", axis, axis, [line])], 1), styles("a"), "", scratch)  # loads the fonts too
    gc.freeze()
    gc.enable()
    tasks: dict[str, Task] = pickle.load(sys.stdin.buffer)
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    processes = min(usable_cpus(), _MOST_PROCESSES, len(tasks))
    with ProcessPoolExecutor(processes, context, initializer=_end_with_parent) as pool:
        waiting = {name: pool.submit(render, *task, scratch) for name, task in tasks.items()}
        images = {name: future.result() for name, future in waiting.items()}
    sys.stdout.buffer.write(pickle.dumps(images))
    sys.stdout.flush()
    os._exit(0)  # unloading matplotlib would keep the report waiting


def _end_with_parent() -> None:
    from multiprocessing import parent_process

    def watch() -> None:
        if parent := parent_process():
            parent.join()
        os._exit(1)

    Thread(target=watch, daemon=True).start()


if __name__ == "__main__":
    try:
        _serve(sys.argv[1])
    finally:  # the run may have been killed
        shutil.rmtree(sys.argv[1], ignore_errors=True)
