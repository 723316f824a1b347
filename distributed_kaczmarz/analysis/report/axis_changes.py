"""Tell the user when a change of methods has changed the axes of a figure.

The report picks axes that are fair to all the methods, so a new rival can change them. A paper includes the
figures without their captions, and its author would not notice. So the page keeps a record of the methods and
the axes, which the next report compares with its own.
"""

import html
import json
import re
from collections.abc import Mapping

from ..figures.chart import Axis, Chart
from ..text.wording import join_with_and

_RECORD = re.compile(rb'<meta name="axes" content="([^"]*)">')


def describe_axes(methods: list[str], charts: Mapping[str, Chart]) -> str:
    """Return the record, as JSON, for charts that are given by the names of their files."""
    figures = {}
    for stem, chart in charts.items():
        pairs = [f"{panel.y.label} against {_describe(panel.x)}" for panel in chart.panels]
        figures[stem] = join_with_and(dict.fromkeys(pairs))
    return json.dumps({"methods": sorted(methods), "figures": figures})


def axis_change_remarks(old_page: bytes, new_page: bytes) -> list[str]:
    """Return a sentence on each figure that has other axes, or has gone, if the methods have changed."""
    matches = [_RECORD.search(page) for page in (old_page, new_page)]
    records = [json.loads(html.unescape(match[1].decode())) for match in matches if match]
    if len(records) < 2 or records[0]["methods"] == records[1]["methods"]:
        return []
    old, new = (record["figures"] for record in records)

    remarks = []
    for stem, axes in old.items():
        if stem not in new:
            remarks.append(f"With these methods, the figure {stem} is no longer drawn. It showed {axes}.")
        elif new[stem] != axes:
            remarks.append(f"With these methods, the figure {stem} shows {new[stem]}. It showed {axes}.")
    if remarks:
        remarks.append("The captions say why. The report's keys against and xscale fix the axes of curves.")
    return remarks


def _describe(axis: Axis) -> str:
    return f"{axis.label} (logarithmic)" if axis.is_log else axis.label
