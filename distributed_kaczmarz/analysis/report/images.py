"""The solutions that a job has kept, drawn as images."""

import numpy as np

from ...errors import InputError
from ...store import Folder
from ...store.solutions import read_x
from ..figures.chart import Axis, Chart, Panel
from ..study import Study
from ..sweeps import condensed

_MOST_IMAGES = 12
_A_ROW = 4


def image_chart(experiment: Study, folder: Folder) -> dict[str, Chart]:
    """The first run of each method and setting. If there is nothing to draw, the error says why."""
    if (shape := experiment.options.image) is None:
        return {}
    study, pictures = condensed(experiment), {}
    runs = study.runs[~study.runs["lost"]].sort_values("repeat", kind="stable").drop_duplicates("cell")
    x_digests = dict(zip(runs["cell"], study.trials["x_digest"].iloc[runs.index], strict=True))
    cells = study.cells[study.cells.index.isin(x_digests) & (study.cells["unknowns"] == np.prod(shape))]
    if x_digests and cells.empty:
        raise InputError(
            f"image is {shape[0]} by {shape[1]}, but no problem has {np.prod(shape):,} unknowns."
        )
    for cell, setting, label in (
        cells.sort_values("setting", kind="stable")[["setting", "label"]].head(_MOST_IMAGES).itertuples()
    ):
        title = ", ".join(filter(None, [label, study.settings.title(setting)]))
        x = read_x(folder, x_digests[cell])
        if x is None:
            raise InputError(f'The x of {title} is not kept. Run the job again, with "keep: x".')
        pictures[title] = x.reshape(shape)
    if not pictures:
        return {}
    # One scale for all, which a few wild pixels must not decide.
    low, high = np.median([np.quantile(picture, [0.002, 0.998]) for picture in pictures.values()], axis=0)
    grey = Axis("", (float(low), float(high)), log=False)
    caption = f"The last x of each method's first run. Black is {low:z.2g}, and white is {high:z.2g}."
    caption += f" Only the first {_MOST_IMAGES} are shown." * (len(cells) > _MOST_IMAGES)
    panels = [Panel(title, grey, grey, [], picture=picture) for title, picture in pictures.items()]
    return {"image": Chart(panels, min(len(panels), _A_ROW), caption)}
