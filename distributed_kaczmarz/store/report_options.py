"""The options that say how results are shown.

They come from the `report` key of a job, or from the keyword arguments of a function of `dk.analysis`.
`job/report_key.py` checks the key, a results folder stores it as a plain dict for each experiment, and
`analysis` acts on it. Those two packages do not import each other, so both take the options from here.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Literal, Self, get_args

from ..errors import InputError, suggestion

Statistic = Literal["median", "mean"]
Scale = Literal["linear", "log"]
Cost = Literal["cpu_seconds", "iterations", "work", "residuals", "gradients", "projections", "evaluations"]

# The kinds of table and figure, which `only` selects from. Each stands for those that begin with it too, as
# "cost" does for "cost-m".
OUTPUT_KINDS = (
    "medians", "means", "intervals", "counts", "errors", "published", "ratios", "growth", "verdicts",
    "ranking", "factors", "convergence", "violation", "residual_norm", "max_residual", "metric", "cost",
    "error", "map", "work-precision", "profiles", "image",
)  # fmt: skip
_MAIN_TABLES = ("medians", "means")  # either name selects the main table

# The beginnings of the rcParams with which matplotlib starts another program, or imports a module.
_PROGRAM_SETTINGS = (
    "text.usetex", "text.latex.", "pgf.", "ps.usedistiller", "animation.", "figure.hooks", "backend",
)  # fmt: skip
# The values that turn such a setting off. A style file gives all its values as text.
_TURNED_OFF = (False, None, "", "False", "false", "None")
# The formats that matplotlib writes by itself. For "pgf" it runs TeX.
_NATIVE_FORMATS = ("png", "pdf", "svg", "svgz", "eps", "ps", "jpg", "jpeg", "tif", "tiff", "webp")


@dataclass(frozen=True, eq=False)
class ReportOptions:
    """How one experiment is shown. None leaves a choice to the report, and docs/report.md has the details."""

    statistic: Statistic = "median"  # what summarises the repeats of a cell
    baseline: str | None = None  # the method that the paired ratios and the findings are about
    by: Cost | None = None  # the cost of the ranking and the findings
    rows: Sequence[str] | None = None  # the costs, errors and metrics of the main table
    against: Sequence[Cost] | None = None  # the costs that convergence is drawn against
    xscale: Scale | None = None  # the scale of those costs' axes
    curves: Statistic = "median"  # what summarises the runs along the way
    show: Mapping[str, Sequence[object]] | None = None  # the values of the settings whose curves are drawn
    colors: Mapping[str, Any] | None = None  # a colour of matplotlib's for some of the methods
    only: Sequence[str] | None = None  # the kinds of table and figure that are made
    speedup: str | None = None  # the method over which the main table gives speed-ups
    across: str | None = None  # what the columns of a table are: "method", or a swept parameter
    caption: str | None = None  # the caption of the main table
    labels: Mapping[str, str] | None = None  # new names for methods, problems, parameters and metrics
    order: Sequence[str] | None = None  # the methods that come first
    bound: float | str | None = None  # a rate of convergence to draw, or the metric that holds one
    image: Sequence[int] | None = None  # the rows and columns with which to draw x as an image
    style: Mapping[str, Any] = field(default_factory=dict)  # matplotlib's rcParams

    def __post_init__(self) -> None:
        """Check the options that a caller from Python can give. A job's are checked as it is read."""
        check_choice("statistic", self.statistic, get_args(Statistic))
        check_choice("statistic", self.curves, get_args(Statistic))
        if self.xscale is not None:
            check_choice("xscale", self.xscale, get_args(Scale))
        if self.labels is not None and not _maps_to_names(self.labels):
            raise InputError('labels must map names to new names, such as {"NSKM": "ours"}.')
        if self.colors is not None and not isinstance(self.colors, Mapping):
            raise InputError('colors must map methods to colours, such as {"NSKM": "black"}.')
        for name in ("rows", "against"):  # one stands for a list of one
            if isinstance(getattr(self, name), str):
                object.__setattr__(self, name, [getattr(self, name)])
        if isinstance(self.order, str):
            raise InputError(f'order must be a list of methods, such as ["{self.order}"].')
        if self.order is not None:
            object.__setattr__(self, "order", list(self.order))  # it may be an array, or an iterator

    def wants(self, kind: str) -> bool:
        """Return True if the table or figure of this kind, such as "cost-m", is to be made."""
        if self.only is None:
            return True
        if kind in _MAIN_TABLES:
            return any(name in _MAIN_TABLES for name in self.only)
        return any(is_of_kind(kind, name) for name in self.only)

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> Self:
        """Read the options that a folder stores, and ignore any that a later release has added."""
        return cls(**{name: stored[name] for name in OPTION_NAMES if name in stored})


OPTION_NAMES = tuple(option.name for option in fields(ReportOptions))


def is_of_kind(kind: str, name: str) -> bool:
    """Return True if `name` is this kind of table or figure, or its beginning, as "cost" is of "cost-m"."""
    return kind == name or kind.startswith(f"{name}-")


def check_choice(what: str, value: str, choices: Iterable[str]) -> None:
    """Raise an InputError that suggests one of `choices`, unless `value` is among them."""
    choices = list(choices)
    if value not in choices:
        raise InputError(f'There is no {what} "{value}". {suggestion(value, choices)}')


def starts_a_program(key: str, value: object) -> bool:
    """Return True if this setting of a style makes matplotlib start another program, or import a module.

    TeX can read any file of its user's. So a style that is stored in a folder, which may be a stranger's,
    is used without such settings.
    """
    if key == "savefig.format":
        return value not in _NATIVE_FORMATS
    return key.startswith(_PROGRAM_SETTINGS) and value not in _TURNED_OFF


def _maps_to_names(labels: object) -> bool:
    return isinstance(labels, Mapping) and all(isinstance(name, str) and name for name in labels.values())
