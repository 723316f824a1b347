"""Draw a chart of the report, and save it as PNG, as PDF, and in any further format that its style asks for.

The page should look the same on every machine, so a figure takes the job's style on top of matplotlib's
defaults, and ignores the user's matplotlibrc.
"""

import io
import logging
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib
import matplotlib.style
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL.PngImagePlugin import PngImageFile

from ...errors import InputError
from ...machine import DISK_FULL_ERRORS, explaining_full_temporary_folder
from ...store.report_options import starts_a_program
from ..study import Study
from .chart import Chart
from .drawing import draw_figure
from .styles import house_style, looks_for
from .ticks import NumberFormatter

_FILE_DPI = 200
_PAGE_PIXELS_PER_INCH = 135
_MAX_ERROR_LENGTH = 500  # in characters, since TeX's errors come with its whole log

# fontTools remarks on the dates in matplotlib's own Computer Modern fonts, for every PDF that has them.
logging.getLogger("fontTools.ttLib.tables._h_e_a_d").setLevel(logging.ERROR)


def render_chart(stem: str, chart: Chart, study: Study, may_start_programs: bool) -> dict[str, bytes]:
    """Return the contents of a chart's files, by their names, which begin with `stem`.

    Unless `may_start_programs`, the study's style is used without the settings that would start one.
    """
    style = dict(study.options.style)
    if not may_start_programs:
        style = {key: value for key, value in style.items() if not starts_a_program(key, value)}
    formats = dict.fromkeys(["png", "pdf", style.get("savefig.format", "png")])
    looks = looks_for(study, chart.labels)

    # The files go through a folder, because a PGF file puts its images in further files beside it.
    with (
        matplotlib.style.context(["default", {"savefig.dpi": _FILE_DPI}, style]),
        warnings.catch_warnings(),
        explaining_full_temporary_folder("a figure"),
        TemporaryDirectory() as folder,
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        try:
            figure = draw_figure(chart, looks, study.markup)
            if not style:  # the font is then matplotlib's own, which has superscripts
                _use_superscripts(figure)
            _save(figure, [Path(folder, f"{stem}.{extension}") for extension in formats])
        except (OSError, RuntimeError, ValueError) as error:
            if not style or getattr(error, "errno", None) in DISK_FULL_ERRORS:  # the style is not to blame
                raise
            raise InputError(
                f"The trials are saved, but the report's style fails to draw {stem}: "
                f"{str(error)[:_MAX_ERROR_LENGTH]}\nChange the style, and run the job again."
            ) from error
        return {path.name: path.read_bytes() for path in sorted(Path(folder).iterdir())}


def width_on_page(png: bytes) -> int:
    """Return the width in pixels at which to show an image, so that all figures have type of one size."""
    with PngImageFile(io.BytesIO(png)) as image:  # `Image.open` would refuse a very tall one
        inches = image.width / image.info["dpi"][0]
    return round(inches * _PAGE_PIXELS_PER_INCH)


def _use_superscripts(figure: Figure) -> None:
    """Write the powers of ten at the ticks in Unicode, which draws far faster than mathematics."""
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            formatter = axis.get_major_formatter()
            if isinstance(formatter, NumberFormatter):
                formatter.use_superscripts = True


def _save(figure: Figure, paths: list[Path]) -> None:
    """Lay a figure out once, and save it in each format."""
    with matplotlib.rc_context(house_style()):
        FigureCanvasAgg(figure)  # or each text that is measured would make a canvas of its own
        engine = figure.get_layout_engine()
        if engine is not None:
            engine.execute(figure)
        figure.set_layout_engine(None)  # or each file would lay it out again
        for path in paths:
            if path.suffix == ".pdf":
                # Without a date, the same figure gives the same bytes.
                figure.savefig(path, metadata={"CreationDate": None})
            else:
                figure.savefig(path)
