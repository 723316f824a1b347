"""Say in sentences who wins a contest, and claim no more than its verdicts do."""

import math
from typing import Any

import numpy as np
import pandas as pd

from ..grid.medians import CONFIDENCE_LEVEL
from ..study import Study
from ..text.wording import (
    describe_coverage,
    first_to_last,
    format_count,
    format_factor,
    format_number,
    format_percent,
    join_with_and,
    measure_name,
)
from .contests import Contest
from .verdicts import OPEN, TIE, WINNER

TOO_FEW_REPEATS = "No winner can be declared: a 95% confidence interval needs at least six repeats."
TOO_FEW_INSTANCES = "No winner can be declared: a 95% confidence interval needs at least six instances."

_MAX_FEW_METHODS = 3  # with more, the main findings also say which method is best how often
_MAX_NAMED_RIVALS = 4  # with each verdict over all settings


def describe_briefly(contest: Contest, is_only_contest: bool) -> list[str]:
    """Compare the subject with its best rival, and say who is best how often where that says more."""
    ranking = contest.ranking
    best_rival = ranking.index.drop(contest.subject, errors="ignore")[:1]
    findings = describe_rivals(contest, list(best_rival))
    is_survey = is_only_contest and len(ranking) > _MAX_FEW_METHODS and ranking["settings"].max() > 2
    if is_survey or findings in ([TOO_FEW_REPEATS], [TOO_FEW_INSTANCES]):
        position = 1 if contest.overall is not None and len(findings) > 1 else 0  # after the overall verdict
        findings.insert(position, _describe_best(contest.study, ranking))
    return findings


def describe_rivals(contest: Contest, rivals: list[str]) -> list[str]:
    """Give any verdict over all settings, then compare the subject with each of `rivals`, closest first."""
    study = contest.study
    ratios = contest.deciding_ratios
    has_results = study.has_budget or study.cells["solved"].any()
    if ratios is None or not has_results:
        return []
    ratios = ratios[ratios["label"].isin(rivals)]
    can_be_decided = (ratios["coverage"] >= CONFIDENCE_LEVEL) | (ratios["errors"] > 0)
    if len(ratios) and not can_be_decided.any():
        return [TOO_FEW_INSTANCES if study.has_shared_instances else TOO_FEW_REPEATS]

    findings = []
    if contest.overall is not None and len(contest.overall):
        findings.append(_describe_overall(contest, contest.overall))
        if study.cells["setting"].nunique() == 1:
            return findings
    least_ratios = ratios.groupby("label", sort=False)["ratio"].min()
    for rival in least_ratios.sort_values(kind="stable").index:
        findings.append(_describe_rival(study, contest.subject, rival, ratios[ratios["label"] == rival]))
    return findings


def _describe_overall(contest: Contest, overall: pd.DataFrame) -> str:
    """Say whom the subject beats over all settings, with the ratio of each rival and its interval."""
    study = contest.study
    subject = contest.subject
    overall = overall.sort_values("ratio", kind="stable")
    has_winner = overall["verdict"] == WINNER
    rivals_by_verb = {
        "beats": overall[has_winner & (overall["winner"] == subject)],
        "loses to": overall[has_winner & (overall["winner"] != subject)],
        f"ties within {format_percent(study.tie_margin)} with": overall[overall["verdict"] == TIE],
        "has no clear verdict against": overall[overall["verdict"] == OPEN],
    }
    settings = study.cells["setting"].nunique()
    clauses = []
    for verb, rivals in rivals_by_verb.items():
        names = [_with_ratio(rival, settings) for rival in rivals.head(_MAX_NAMED_RIVALS).to_dict("records")]
        if len(rivals) > len(names):
            names.append(f"{len(rivals) - len(names):,} more")
        if names:
            clauses.append(f"{verb} {join_with_and(names)}")

    scope = " over the whole grid" if settings > 1 else ""
    average = ", as a geometric mean over the settings" if settings > 1 else ""
    finding = f"In {_criterion(study)}{scope}, {subject} {'; it '.join(clauses)}."
    if overall["ratio"].isna().all():
        return finding
    finding += (
        f" A ratio is the rival's {measure_name(study.deciding_measure)} divided by {subject}'s{average}, "
        f"with its {describe_coverage(overall['coverage'])} interval."
    )
    if not study.has_budget and overall["ratio"].isin([0, math.inf]).any():
        finding += " It is ∞ if the rival solves less, and 0 if it solves more."
    leaves_out_one = (overall["low"] > 1) | (overall["high"] < 1)
    if (leaves_out_one & (overall["verdict"] == OPEN)).any():
        finding += (
            " An interval that leaves out 1 is not enough for a verdict, since all the comparisons are "
            "judged together. More repeats would help."
        )
    return finding


def _with_ratio(rival: dict[str, Any], settings: int) -> str:
    """Return a rival's label with its ratio and interval, and with whatever those leave out."""
    details = ["no ratio"]
    if not math.isnan(rival["ratio"]):
        interval = f"{format_number(rival['low'])} to {format_number(rival['high'])}"
        details = [f"ratio {format_number(rival['ratio'])}", f"interval {interval}"]
    if rival["settings"] < settings:
        details.append(f"in only {rival['settings']:,} of {settings:,} settings")
    if rival["errors"]:
        details.append(f"{format_count(rival['errors'], 'repeat')} lost to crashes")
    return f"{rival['label']} ({', '.join(details)})"


def _criterion(study: Study) -> str:
    measure = measure_name(study.deciding_measure)
    return f"{measure} reached" if study.has_budget else measure


def _describe_best(study: Study, ranking: pd.DataFrame) -> str:
    """Say in how many settings each method has the least figure. This involves no test."""
    wins = ranking["best"][ranking["best"] > 0].sort_values(ascending=False, kind="stable")
    if wins.empty:
        return ""
    settings = study.cells["setting"].nunique()
    least = f"the least {study.statistic} {measure_name(study.deciding_measure)}"
    if settings == 1:
        verb = "has" if len(wins) == 1 else "have"
        return f"{join_with_and(wins.index)} {verb} {least}."
    (first_label, first_count), *others = wins.items()
    parts = [f"{first_label} has {least} in {first_count:,} of {settings:,} settings"]
    parts += [f"{label} in {count:,}" for label, count in others]
    return f"{join_with_and(parts)}."


def _describe_rival(study: Study, leader: str, rival: str, ratios: pd.DataFrame) -> str:
    """Say how often the leader beats one rival, and by how much. `ratios` has a row for each setting."""
    measure = measure_name(study.deciding_measure)
    finding = f"In {_criterion(study)}, {_describe_wins(leader, rival, ratios)}."

    finite = ratios["ratio"][np.isfinite(ratios["ratio"]) & (ratios["ratio"] > 0)]
    if finite.empty:
        return finding
    span = first_to_last([format_factor(finite.min()), format_factor(finite.max())])
    condition = "" if len(finite) == len(ratios) else " where both solve"
    verb, pronoun = ("are", "those") if measure.endswith("s") else ("is", "that")
    return f"{finding} The {measure} of {rival} {verb} {span} times {pronoun} of {leader}{condition}."


def _describe_wins(leader: str, rival: str, ratios: pd.DataFrame) -> str:
    """Return a clause that counts the wins, losses and ties, given a row of `compare` for each setting."""
    settings = len(ratios)
    wins = (ratios["winner"] == leader).sum()
    losses = (ratios["winner"] == rival).sum()
    ties = (ratios["verdict"] == TIE).sum()
    undecided = settings - wins - losses - ties
    if wins + losses == 0:
        clause = f"there is no clear winner between {leader} and {rival}"
        if ties:
            clause += ": they tie" if ties == settings else f": they tie in {ties:,} of {settings:,} settings"
        return clause
    if wins == 0:
        return _describe_wins(rival, leader, ratios)
    if settings == 1:
        return f"{leader} beats {rival}"

    if wins < settings:
        how_many = f"{wins:,} of {settings:,}"
    elif wins == 2:
        how_many = "both"
    else:
        how_many = f"all {wins:,}"
    clause = f"{leader} beats {rival} in {how_many} settings"
    others = [f"{verb} in {count:,}" for verb, count in (("loses", losses), ("ties", ties)) if count]
    clause = join_with_and([clause, *others])
    if undecided:
        clause += f", with no clear winner in {undecided:,}"
    return clause
