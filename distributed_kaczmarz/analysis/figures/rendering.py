"""Saves the report's charts as files, and draws only those that have changed."""

import io
import pickle
import warnings
from collections.abc import Mapping
from functools import cache
from hashlib import blake2b
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import matplotlib
import matplotlib.style
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from ...errors import InputError
from ..study import Study
from .chart import Chart
from .drawing import draw
from .font import use_slim_font
from .styles import house_style, look_numbers
from .ticks import Numbers

_DPI, _SCREEN_DPI = 200, 135
_ENDINGS = {"png": b"IEND\xaeB`\x82", "pdf": b"%%EOF\n"}


def chart_files(stem: str, chart: Chart, study: Study, earlier: Mapping[str, bytes]) -> dict[str, bytes]:
    """By their names. Each holds the digest of what it shows, by which an `earlier` one may be kept."""
    style, looks = dict(study.options.style), look_numbers(study, chart.labels)
    digest = _digest(_drawing_code(), chart.panels, chart.columns, chart.note, looks, study.markup, style)
    kinds = dict.fromkeys([*_ENDINGS, style.get("savefig.format", "png")])
    kept = {name: earlier.get(name, b"") for name in (f"{stem}.{kind}" for kind in kinds)}
    if len(kinds) == len(_ENDINGS) and all(
        digest.encode() in image and image.endswith(ending)
        for image, ending in zip(kept.values(), _ENDINGS.values(), strict=True)
    ):
        return kept
    # The page looks the same on every machine, so it takes the job's style and not the user's matplotlibrc.
    with (
        matplotlib.style.context(["default", {"savefig.dpi": _DPI}, style]),
        warnings.catch_warnings(),
        TemporaryDirectory() as folder,
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        try:
            _save(draw(chart, looks, study.markup), [Path(folder, name) for name in kept], digest, not style)
        except (OSError, RuntimeError, ValueError) as error:
            if not style:
                raise
            raise InputError(
                f"The trials are saved, but the report's style fails to draw {stem}: {str(error)[:500]}\n"
                "Change the style, and run the job again."
            ) from error
        return {path.name: path.read_bytes() for path in sorted(Path(folder).iterdir())}


def _save(figure: Figure, paths: list[Path], digest: str, default_font: bool) -> None:
    metadata = {".png": {"Comment": digest}, ".pdf": {"CreationDate": None, "Keywords": digest}}
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            if isinstance(formatter := axis.get_major_formatter(), Numbers):
                formatter.superscripts = default_font
    with matplotlib.rc_context(house_style()):
        FigureCanvasAgg(figure)  # or each text that is measured would make a canvas of its own
        if engine := figure.get_layout_engine():
            engine.execute(figure)
        figure.set_layout_engine(None)  # or each file would lay it out again
        for path in paths:
            if path.suffix == ".pdf" and default_font:
                use_slim_font(figure)
            extra: dict[str, Any] = {"metadata": metadata[path.suffix]} if path.suffix in metadata else {}
            figure.savefig(path, **extra)


def shown_width(png: bytes) -> int:
    """In a page's pixels, so that all figures have type of one size."""
    with Image.open(io.BytesIO(png)) as image:
        return round(image.width / image.info["dpi"][0] * _SCREEN_DPI)


@cache
def _drawing_code() -> list[Any]:
    return [
        matplotlib.__version__,
        *(path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py"))),
    ]


def _digest(*parts: Any) -> str:
    pickler = pickle.Pickler(stream := io.BytesIO())
    pickler.fast = True  # or the bytes would depend on which equal objects are the same one
    pickler.dump(parts)
    return blake2b(stream.getvalue(), digest_size=16).hexdigest()
