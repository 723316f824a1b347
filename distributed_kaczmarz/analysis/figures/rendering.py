"""Saves the report's charts as files, and draws only those that have changed."""

import io
import pickle
import re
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
from ..programs import without_programs
from ..study import Study
from .chart import Chart
from .drawing import draw
from .font import use_slim_font
from .styles import house_style, look_numbers
from .ticks import Numbers

_DPI, _SCREEN_DPI = 200, 135


def chart_files(
    stem: str, chart: Chart, study: Study, earlier: Mapping[str, bytes], may_start_programs: bool
) -> dict[str, bytes]:
    """Draw a chart in each format, or keep the `earlier` files if their PNG has the same digest."""
    looks = look_numbers(study, chart.labels)
    shown = _drawing_code(), chart.panels, chart.columns, chart.note, looks, study.markup
    style = dict(study.options.style)
    digest = _digest(*shown, style)
    kept = _still_valid(stem, style, digest, earlier)
    if not kept and not may_start_programs and without_programs(style) != style:
        style = without_programs(style)
        digest = _digest(*shown, style)
        kept = _still_valid(stem, style, digest, earlier)
    if kept:
        return kept
    names = _file_names(stem, style)
    # The page looks the same on every machine, so it takes the job's style and not the user's matplotlibrc.
    with (
        matplotlib.style.context(["default", {"savefig.dpi": _DPI}, style]),
        warnings.catch_warnings(),
        TemporaryDirectory() as folder,
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        try:
            _save(draw(chart, looks, study.markup), [Path(folder, name) for name in names], digest, not style)
        except (OSError, RuntimeError, ValueError) as error:
            if not style:
                raise
            raise InputError(
                f"The trials are saved, but the report's style fails to draw {stem}: {str(error)[:500]}\n"
                "Change the style, and run the job again."
            ) from error
        return {path.name: path.read_bytes() for path in sorted(Path(folder).iterdir())}


def _file_names(stem: str, style: Mapping[str, Any]) -> list[str]:
    return [f"{stem}.{kind}" for kind in dict.fromkeys(["png", "pdf", style.get("savefig.format", "png")])]


def _still_valid(
    stem: str, style: Mapping[str, Any], digest: str, earlier: Mapping[str, bytes]
) -> dict[str, bytes]:
    """Return a figure's earlier files if they are all there and show the same, or else none."""
    names = _file_names(stem, style)
    if not earlier.keys() >= set(names) or digest.encode() not in earlier[f"{stem}.png"]:
        return {}
    names += [name for name in earlier if re.fullmatch(rf"{stem}-img\d+\.png", name)]  # a PGF file's images
    return {name: earlier[name] for name in names}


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
