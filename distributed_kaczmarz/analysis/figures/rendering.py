"""Draws only the charts that have changed, and in another process where that is quicker."""

import io
import os
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from hashlib import blake2b
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from ...machine import usable_cpus
from .renderer import Images, Renderer, Task, render

if TYPE_CHECKING:
    from .chart import Chart
    from .styles import Styles

_WORTH_A_PROCESS = 20  # panels: loading matplotlib again costs about as much as drawing half of these
_ENDINGS = {"png": b"IEND\xaeB`\x82", "pdf": b"%%EOF\n"}

_ready: list[Renderer] = []


@contextmanager
def renderer_ready() -> Iterator[None]:
    """Load matplotlib in another process meanwhile, so that a report within the block need not wait."""
    renderer = Renderer() if _needs_process(0) else None
    _ready.extend(filter(None, [renderer]))
    try:
        yield
    finally:
        if renderer in _ready:
            _ready.remove(renderer)
            renderer.close()


@contextmanager
def rendering(
    charts: dict[str, "Chart"], styles: "Styles", earlier: dict[str, bytes]
) -> Iterator[Callable[[], dict[str, Images]]]:
    """Start on the charts, and give a function that waits for their images.

    `earlier` has the files of the last report. Each image holds the digest of what it shows, and is
    kept if that is still the same.
    """
    done: dict[str, Images] = {}
    tasks: dict[str, Task] = {}
    code = _drawing_code()
    for name, chart in sorted(charts.items(), key=lambda item: -len(item[1].panels)):
        own = {label: styles[label] for label in chart.labels}
        digest = _digest(code, chart.panels, chart.columns, chart.note, own)
        images = {kind: earlier.get(f"{name}.{kind}", b"") for kind in _ENDINGS}
        if all(digest.encode() in image and image.endswith(_ENDINGS[kind]) for kind, image in images.items()):
            done[name] = images
        else:
            tasks[name] = chart, own, digest
    panels = sum(len(chart.panels) for chart, _, _ in tasks.values())
    renderer = None
    if tasks and (_ready or _needs_process(panels)):
        renderer = _ready.pop() if _ready else Renderer()
        renderer.start(tasks)

    def finish() -> dict[str, Images]:
        done.update(renderer.images() if renderer else {})
        with TemporaryDirectory(prefix="kaczmarz-") as scratch:
            # What the other process failed at is drawn here too, where the cause can be seen.
            return {name: done.get(name) or render(*tasks[name], scratch) for name in charts}

    try:
        yield finish
    finally:
        if renderer:
            renderer.close()


def _needs_process(panels: int) -> bool:
    return usable_cpus() > 1 and (panels >= _WORTH_A_PROCESS or "matplotlib.figure" not in sys.modules)


def _drawing_code() -> list[Any]:
    """What else decides an image: this folder's code, and the installation of matplotlib."""
    library = find_spec("matplotlib")
    installed = os.stat(library.origin).st_mtime_ns if library and library.origin else None
    return [installed, *(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))]


def _digest(*parts: Any) -> str:
    pickler = pickle.Pickler(stream := io.BytesIO())
    pickler.fast = True  # or the bytes would depend on which equal objects are the same one
    pickler.dump(parts)
    return blake2b(stream.getvalue(), digest_size=16).hexdigest()
