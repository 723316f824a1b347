"""Which stored rows of the user's code to check, and what those checks say of the rest.

Rows that one run computed with one builder saw the same surroundings. So each row follows the checks that
are most like it: those of its own setting and run, or else of its builder and run, or else of its builder.
"""

import json
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import TYPE_CHECKING, Any, Literal

from ..status import Status
from .freshness import column
from .identity import Cell, Trial, canonical_json

if TYPE_CHECKING:
    import pyarrow as pa

Side = Literal["instance", "method"]  # the instance is the problem with its constraints


@dataclass(eq=False)
class Row:
    """A stored result, which several experiments may share."""

    key: tuple[str, Any]  # its `fingerprint` and `finished_at`
    cell: Cell  # as the job has it
    trial: Trial  # as it ran: with the choice of `best_of`, and a pilot's budget
    run: str | None
    instance_seed: int
    build_seconds: float
    solve_seconds: float
    can_be_checked: bool
    outdated: bool  # an earlier run found it so, and did not get to redo it

    @property
    def sides(self) -> list[Side]:
        """Those that are the user's own."""
        own: dict[Side, object] = {
            "instance": self.trial.instance_uses_user_code,
            "method": self.cell.method.code,
        }
        return [side for side in own if own[side]]

    def builders(self, side: Side) -> str:
        parts = self.cell.parts[:2] if side == "instance" else self.cell.parts[2:]
        return " with ".join(_name(part.text) for part in parts if part.code)


class Sample:
    def __init__(
        self, trials: list[Trial], rows: "pa.Table", pilots: "pa.Table", outdated: Collection[tuple[str, Any]]
    ) -> None:
        """The tables hold the rows whose files have not changed. `outdated` has ids, with `finished_at`."""
        own = {trial.fingerprint: trial for trial in trials if trial.uses_user_code}
        ids = {trial.trial_id for trial in trials if trial.uses_user_code}
        latest: dict[str, dict[str, Any]] = {}  # of each trial, and of each computation
        for facts in _facts(rows) if own else ():
            if facts["fingerprint"] in own:
                latest[facts["fingerprint"]] = facts
                latest |= {facts["trial_id"]: facts} if facts["trial_id"] in ids else {}
        found: dict[object, Row] = {}
        for facts in latest.values():
            row = _row(facts, own[facts["fingerprint"]].cell)
            found.setdefault(row.key, row).outdated |= (facts["trial_id"], facts["finished_at"]) in outdated
        self.rows = list(found.values())
        self.rows += _pilots(
            {trial.cell for trial in own.values()}, pilots, {row.cell.key for row in self.rows}
        )
        self._evidence: dict[object, str] = {}  # why rows like a checked one are stale, or "" if they are not
        self._checked: set[object] = set()

    def in_order(self) -> tuple[list[list[Row]], list[list[Row]]]:
        """Groups that share an instance: first a row of each cell and run, then one of each other instance.

        The cheapest come first, but every builder has a turn before any has a second.
        """
        instances: dict[object, list[Row]] = {}
        for row in sorted(
            self.rows, key=lambda row: (not row.outdated, row.build_seconds + row.solve_seconds)
        ):
            if row.can_be_checked:
                instances.setdefault((row.instance_seed, row.run), []).append(row)
        first, others, covered, turns = [], [], set[object](), Counter[object]()
        for rows in instances.values():
            if fresh := {row.cell.key: row for row in rows if (row.cell.key, row.run) not in covered}:
                covered.update((key, rows[0].run) for key in fresh)
                turns[builder := rows[0].builders("instance")] += 1
                first.append((turns[builder], list(fresh.values())))
            else:
                others.append(rows[:1])
        return [rows for _, rows in sorted(first, key=lambda turn: turn[0])], others

    def note(self, row: Row, side: Side | None = None, reason: str = "") -> None:
        """A check has found the row the same, or has found a `reason` to redo it on one `side`."""
        self._checked |= {(row.cell.key, row.run), row.instance_seed}
        for each in [side] if side else row.sides:
            for kin in self._kin(row, each)[
                : 2 if row.outdated else 3
            ]:  # old news says nothing of later runs
                self._evidence[kin] = self._evidence.get(kin) or reason

    def is_stale(self, row: Row) -> bool:
        """Whether that is settled, so that it needs no check."""
        return any(self._evidence.get(self._kin(row, side)[0]) for side in row.sides)

    def verdict(self, row: Row) -> str:
        """Why the row must be redone, or "" if it stands."""
        for side in row.sides:
            if reason := next((self._evidence[k] for k in self._kin(row, side) if k in self._evidence), ""):
                return reason
        unproven = row.outdated and (row.cell.key, row.run) not in self._checked
        return "found to be out of date by an earlier run" * unproven

    def changes(self, rows: "pa.Table", known: list[str | None]) -> list[str | None]:
        """`known` with the verdicts added. A row that a stale one has replaced is stale too."""
        verdicts = {row.key: self.verdict(row) for row in self.rows}
        if not (stale := {key[0]: reason for key, reason in verdicts.items() if reason}):
            return known
        keys = zip(column(rows, "fingerprint"), column(rows, "finished_at"), strict=True)
        return [
            change or verdicts.get(key, stale.get(key[0])) for key, change in zip(keys, known, strict=True)
        ]

    def unchecked(self) -> str:
        """What is reused without a check, in a sentence, or ""."""
        rows = [row for row in self.rows if row.trial.repeat >= 0 and not self.verdict(row)]
        if count := sum((row.cell.key, row.run) not in self._checked for row in rows):
            cause = "a check would take too long or cannot run here"
            return f"{count:,} stored trials of your own code are reused unchecked, as {cause}."
        instances = {row.instance_seed for row in rows if "instance" in row.sides}
        if count := len(instances - self._checked):
            return f"{count:,} of {len(instances):,} instances of your own were not checked, to save time."
        return ""

    def _kin(self, row: Row, side: Side) -> list[object]:
        parts = row.cell.parts[:2] if side == "instance" else row.cell.method
        builders = side, row.builders(side)
        return [(parts, row.run), (builders, row.run), builders]


@cache
def _name(text: str) -> str:
    return str(json.loads(text)["name"])


_FACTS = (
    "trial_id", "fingerprint", "finished_at", "status", "repeat", "parameters", "run", "instance_seed",
    "build_seconds", "solve_seconds", "cpu_seconds",
)  # fmt: skip


def _facts(rows: "pa.Table") -> Iterator[dict[str, Any]]:
    rows = rows.filter(rows["code_digest"].is_valid())
    for values in zip(*(column(rows, name) for name in _FACTS), strict=True):
        if (facts := dict(zip(_FACTS, values, strict=True)))["status"] != Status.ERROR:
            yield facts


def _row(facts: dict[str, Any], cell: Cell) -> Row:
    ran = cell
    if cell.method.tuned:
        given = json.loads(facts["parameters"])
        ran = cell.choose({name: given["method"].get(name) for name in json.loads(cell.method.tuned)})
        ran = replace(ran, stop=canonical_json(given["stop"]), key="")
    return Row(
        (facts["fingerprint"], facts["finished_at"]), cell, Trial(ran, facts["repeat"]), facts["run"],
        facts["instance_seed"], facts["build_seconds"] or 0.0,
        facts["solve_seconds"] or facts["cpu_seconds"] or 0.0,
        can_be_checked=facts["cpu_seconds"] is not None, outdated=False,
    )  # fmt: skip


def _pilots(cells: set[Cell], pilots: "pa.Table", begun: set[str]) -> Iterator[Row]:
    """Those of the job's cells. Once a cell has `begun` its reported trials, they speak for its pilots."""
    by_seed: dict[int, list[Cell]] = {}
    for cell in cells:
        for request in list(json.loads(cell.method.tuned or "{}").values())[:1]:
            for repeat in range(-request["pilots"], 0):
                by_seed.setdefault(Trial(cell, repeat).instance_seed, []).append(cell)
    for facts in {facts["fingerprint"]: facts for facts in _facts(pilots)}.values() if by_seed else ():
        for cell in by_seed.get(facts["instance_seed"], ()):
            if (row := _row(facts, cell)).trial.fingerprint == facts["fingerprint"]:
                row.can_be_checked &= cell.key not in begun
                yield row
                break
