"""A slim copy of the default font, for the report's PDF files.

To embed TrueType, matplotlib parses the whole font again for each file. With a copy that has only the
usual letters, a report takes a quarter less time: `make bench ONLY=report` measures it.
"""

import atexit
import shutil
from functools import cache
from pathlib import Path
from tempfile import mkdtemp

from fontTools import subset  # type: ignore[import-untyped]
from matplotlib import get_data_path
from matplotlib.figure import Figure
from matplotlib.text import Text

_LETTERS = {*map(chr, range(32, 127)), *"\nβδξρσ×‖…−⁻⁰¹²³⁴⁵⁶⁷⁸⁹"} - {"$"}  # which may begin mathematics


def use_slim_font(figure: Figure) -> None:
    """For each text that it can show."""
    if not (path := Path(_folder(), "slim.ttf")).exists():
        path.parent.mkdir(exist_ok=True)
        options = subset.Options(hinting=False, legacy_kern=True, notdef_outline=True)
        options.drop_tables += ["FFTM", "GDEF", "GPOS", "GSUB", "MATH"]
        with subset.load_font(Path(get_data_path(), "fonts/ttf/DejaVuSans.ttf"), options) as font:
            subsetter = subset.Subsetter(options)
            subsetter.populate(text="".join(_LETTERS))
            subsetter.subset(font)
            font.save(path)
    for text in figure.findobj(Text):
        if _LETTERS.issuperset(text.get_text()):
            text.get_fontproperties().set_file(path)


@cache
def _folder() -> str:
    atexit.register(shutil.rmtree, folder := mkdtemp(prefix="kaczmarz-"), ignore_errors=True)
    return folder
