"""The comparisons that a report makes in an experiment, or in some that are ranked together.

They are all with one method, the *subject*: the one that the job names, or else the first of the ranking. The
latter is picked by the same runs that then judge it, so its comparisons are in a family with those of all
other pairs. A family also spans every point of a sweep, and all the costs that are shown.
"""

from dataclasses import dataclass, field

import pandas as pd

from ..study import Study
from ..text.wording import TABLE_COSTS
from .method_sweeps import condense_sweeps
from .ranking import rank_methods
from .verdicts import Comparisons


@dataclass(frozen=True)
class Contest:
    """Methods that are ranked together. If they cannot be compared fairly, it has no ratios."""

    study: Study  # with only the best point of each large sweep
    ranking: pd.DataFrame  # from `rank_methods`
    subject: str
    # The ratios to the subject in each setting, by measure.
    ratios: dict[str, pd.DataFrame] = field(default_factory=dict)
    # Those of the deciding measure over all settings, if the job names the subject.
    overall: pd.DataFrame | None = None

    @property
    def deciding_ratios(self) -> pd.DataFrame | None:
        return self.ratios.get(self.study.deciding_measure)


def hold_contest(study: Study) -> Contest:
    """Rank and compare the methods of an experiment, or of a pool of experiments."""
    condensed = condense_sweeps(study)
    ranking = rank_methods(condensed, study.main_cost)
    subject = study.baseline or ranking.index[0]
    if not study.is_fair:
        return Contest(condensed, ranking, subject)

    deciding = study.deciding_measure
    measures = [deciding] if study.has_budget else list(dict.fromkeys([*TABLE_COSTS, deciding]))
    has_overall = study.baseline is not None and len(study.labels) > 1
    comparisons = Comparisons(
        study,
        study.baseline,
        measures,
        deciding if has_overall else None,
        like_iterations=deciding != "iterations",
    )

    def shown(rows: pd.DataFrame) -> pd.DataFrame:
        return rows[rows["label"].isin(condensed.labels)]

    ratios = {measure: shown(comparisons.by_setting(measure, subject)) for measure in measures}
    if "iterations" in ratios and ratios["iterations"].empty and deciding != "iterations":
        del ratios["iterations"]
    overall = shown(comparisons.over_all_settings(deciding, subject)) if has_overall else None
    return Contest(condensed, ranking, subject, ratios, overall)
