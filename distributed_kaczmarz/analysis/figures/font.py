"""A slim copy of the figures' font.

To embed TrueType in a PDF, matplotlib parses the whole font again for each file, which takes longer
than drawing the figure. A copy with only the usual letters looks the same and costs a tenth.
"""

from pathlib import Path

from fontTools import subset  # type: ignore[import-untyped]
from matplotlib import get_data_path
from matplotlib.figure import Figure
from matplotlib.text import Text

_LETTERS = {*map(chr, range(32, 127)), *"\nβδξρ×‖…−⁻⁰¹²³⁴⁵⁶⁷⁸⁹"}


def use_slim_font(figure: Figure, path: Path) -> None:
    """Set each text that it can show in the slim font, which is written to `path` if it is not there."""
    if not path.exists():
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
