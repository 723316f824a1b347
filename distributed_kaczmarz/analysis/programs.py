"""The settings of a style with which matplotlib would start another program, or import a module.

TeX can read any file of its user's. So a style that is stored in a folder, which may be a stranger's, is
used without these.
"""

from collections.abc import Mapping
from typing import Any

_SETTINGS = ("text.usetex", "text.latex.", "pgf.", "ps.usedistiller", "animation.", "figure.hooks", "backend")
_OWN_FORMATS = ("png", "pdf", "svg", "svgz", "eps", "ps", "jpg", "jpeg", "tif", "tiff", "webp")  # unlike pgf


def starts_a_program(key: str, value: Any) -> bool:
    if key == "savefig.format":
        return value not in _OWN_FORMATS
    return key.startswith(_SETTINGS) and value not in (False, None, "", "False", "false", "None")


def without_programs(style: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in style.items() if not starts_a_program(key, value)}
