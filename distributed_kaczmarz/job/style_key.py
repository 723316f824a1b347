"""Read and check the options of a job's report that are matplotlib's: its `style`, and a colour.

A style file is stored as its settings, so that the results folder needs no other file.
"""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import InputError, suggestion
from .document import Node
from .keys import as_text
from .text_files import find_file, read_text

# These rcParams are about matplotlib's surroundings and not about the look of a figure, so they are dropped.
_NOT_STYLE = ("backend", "backend_fallback", "interactive", "savefig.directory", "timezone", "toolbar")
# A line of a style file, up to the first # that is not between double quotes.
_BEFORE_COMMENT = re.compile(r'\A(?:"[^"]*"|[^#])*')

# In inches. Anything outside was almost surely meant in another unit, and an image of that size fills memory.
_MIN_FIGURE_SIDE = 0.5
_MAX_FIGURE_SIDE = 40
_MAX_IMAGE_SIDE = 12_000  # in pixels
_PAGE_WIDTH = 6.5  # of a figure whose size the style leaves to the report
_DEFAULT_DPI = 200


class _StyleEntry(NamedTuple):
    """One of matplotlib's rcParams, and where the user wrote it."""

    place: str
    key: str
    value: Any


def read_colour(node: Node) -> str:
    """Read a colour as matplotlib names it."""
    from matplotlib.colors import is_color_like  # a slow import, which only a job with colours needs

    if node.value is None:  # to YAML, an unquoted #0072B2 is a comment
        raise node.error("a colour is missing. Put one that starts with # in quotes.")
    colour = as_text(node, "a colour")
    if not is_color_like(colour):
        raise node.error(f'"{colour}" is no colour. Write one such as black, tab:blue or "#0072B2".')
    return colour


def read_style(node: Node, folder: Path) -> dict[str, Any]:
    """Return checked rcParams from a mapping, a style file, or the name of one of matplotlib's styles."""
    import matplotlib  # a slow import, which only a job with a style needs

    if isinstance(node.value, dict):
        entries = [_StyleEntry(value.place, key, value.plain()) for key, value in node.value.items()]
    else:
        library = Path(matplotlib.get_data_path(), "stylelib")
        entries = _parse_style_file(_find_style_file(node, folder, library))

    style = {}
    for place, key, value in entries:
        if key not in matplotlib.rcParams:
            # Keep a "Did you mean", but not a list of several hundred choices.
            advice = suggestion(key, matplotlib.rcParams).partition("Choose from")[0]
            raise InputError(f'{place}: matplotlib has no setting "{key}". {advice}'.strip())
        if key in _NOT_STYLE:
            continue
        try:
            matplotlib.RcParams({key: value})
        except (ValueError, TypeError, RuntimeError) as error:
            raise InputError(f"{place}: {error}") from error
        style[key] = value
    _check_image_size(matplotlib.RcParams(style), node)
    return style


def _check_image_size(style: Mapping[Any, Any], node: Node) -> None:
    """Refuse a size or a resolution at which no figure could be drawn."""
    size = style.get("figure.figsize", [_PAGE_WIDTH])
    if not all(_MIN_FIGURE_SIDE <= side <= _MAX_FIGURE_SIDE for side in size):
        raise node.error(
            f"figure.figsize is in inches, from {_MIN_FIGURE_SIDE} to {_MAX_FIGURE_SIDE}, but is "
            f"[{size[0]:g}, {size[1]:g}]. Divide millimetres by 25.4: a column of 85 mm is 3.3."
        )
    dpi = style.get("savefig.dpi", _DEFAULT_DPI)
    if dpi == "figure":
        dpi = style.get("figure.dpi", _DEFAULT_DPI)
    if not 0 < dpi * max(size) <= _MAX_IMAGE_SIDE:
        raise node.error(
            f"at {dpi:g} dpi, a figure of {max(size):g} inches has {dpi * max(size):,.0f} pixels across, and "
            f"the limit is {_MAX_IMAGE_SIDE:,}. Change savefig.dpi. The PDF is sharp at any size."
        )


def _find_style_file(node: Node, folder: Path, library: Path) -> Path:
    """Return the file of that name in the job's `folder`, or else the style in matplotlib's `library`."""
    name = as_text(node, "style")
    own_file = find_file(name, folder)
    if own_file:
        return folder / own_file
    built_in_styles = {path.stem: path for path in library.glob("*.mplstyle")}
    if name in built_in_styles:
        return built_in_styles[name]
    raise node.error(f'there is no file "{name}" in {folder}, and matplotlib has no style of that name.')


def _parse_style_file(path: Path) -> list[_StyleEntry]:
    """Parse the `key: value` lines of a style file. The values stay text, without their quotes."""
    entries = []
    for number, line in enumerate(read_text(path).split("\n"), 1):
        content = "".join(_BEFORE_COMMENT.findall(line)).strip()
        if content:
            key, _, value = content.partition(":")
            unquoted = re.sub(r'^"(.*)"$', r"\1", value.strip())
            entries.append(_StyleEntry(f"{path}, line {number}", key.strip(), unquoted))
    return entries
