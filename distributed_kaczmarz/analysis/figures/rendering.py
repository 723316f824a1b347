"""Turns charts into PNG and PDF, on several cores when there are many.

The helpers are plain subprocesses that run this module. `multiprocessing` would either fork a process
that has Ray's threads in it, or run the user's script again in each helper.
"""

import io
import os
import pickle
import subprocess
import sys
import warnings
from collections import deque
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Thread
from typing import Self

from ...machine import same_imports, usable_cpus
from .chart import Chart
from .styles import Styles

_DPI = 200
_PANELS_A_PROCESS = 10  # starting one costs about as much as drawing these
_MOST_PROCESSES = 6

Images = dict[str, bytes]  # by file extension


def render(chart: Chart, styles: Styles, scratch: str) -> Images:
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    from .drawing import draw, house_style
    from .font import use_slim_font

    png, pdf = io.BytesIO(), io.BytesIO()
    with house_style(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = draw(chart, styles)
        figure.set_dpi(_DPI)
        FigureCanvasAgg(figure).print_png(png, pil_kwargs={"compress_level": 3})
        use_slim_font(figure, Path(scratch, f"{os.getpid()}.ttf"))
        figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    return {"png": png.getvalue(), "pdf": pdf.getvalue()}


class Rendering:
    """Starts on the charts when it is entered, so that other work can go on until `finish`."""

    def __init__(self, charts: dict[str, Chart], styles: Styles) -> None:
        self._charts, self._styles = charts, styles
        self._waiting = deque(sorted(charts, key=lambda name: -len(charts[name].panels)))
        self._scratch = TemporaryDirectory(prefix="kaczmarz-")
        self._done: dict[str, Images] = {}
        panels = sum(len(chart.panels) for chart in charts.values())
        processes = min(usable_cpus(), _MOST_PROCESSES, panels // _PANELS_A_PROCESS)
        self._threads = [Thread(target=self._feed_helper) for _ in range(processes - 1)]

    def __enter__(self) -> Self:
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._waiting.clear()
        for thread in self._threads:
            thread.join()
        self._scratch.cleanup()

    def finish(self) -> dict[str, Images]:
        while name := self._next():
            self._done[name] = render(*self._task(name))
        for thread in self._threads:
            thread.join()
        # What a helper failed at is drawn here, where the cause can be seen.
        return {name: self._done.get(name) or render(*self._task(name)) for name in self._charts}

    def _task(self, name: str) -> tuple[Chart, Styles, str]:
        return self._charts[name], self._styles, self._scratch.name

    def _next(self) -> str | None:
        try:
            return self._waiting.popleft()
        except IndexError:
            return None

    def _feed_helper(self) -> None:
        command = [sys.executable, "-P", "-m", __name__]
        environment = os.environ | same_imports()
        pipe, quiet = subprocess.PIPE, subprocess.DEVNULL
        with (
            suppress(OSError, EOFError, pickle.UnpicklingError),
            subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=quiet, env=environment) as helper,
        ):
            assert helper.stdin is not None
            assert helper.stdout is not None
            try:
                while name := self._next():
                    pickle.dump(self._task(name), helper.stdin)
                    helper.stdin.flush()
                    self._done[name] = pickle.load(helper.stdout)
            finally:
                helper.kill()


if __name__ == "__main__":
    while True:  # until the end of its input raises
        pickle.dump(render(*pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
        sys.stdout.flush()
