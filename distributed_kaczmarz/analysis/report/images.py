"""The report's figure of the solutions that a job has kept, each drawn as an image.

A job asks for it with the option `image: [rows, columns]`, for problems such as tomography.
"""

import numpy as np

from ...errors import InputError
from ...store import Folder
from ...store.solution_files import read_x
from ..figures.chart import Axis, Chart, Panel
from ..statistics.method_sweeps import condense_sweeps
from ..study import Study
from ..text.wording import join_nonempty

_MAX_IMAGES = 12
_IMAGES_PER_ROW = 4
# Black and white are at these quantiles of the pixels, so that a few wild pixels do not decide the scale.
_GREY_QUANTILES = [0.002, 0.998]


def image_chart(experiment: Study, folder: Folder) -> Chart | None:
    """Return a chart of the final x of the first run of each cell, or None if there is none to show.

    Raise an InputError that says why, if the `image` option fits no problem, or an x has not been kept.
    """
    shape = experiment.options.image
    if shape is None:
        return None
    study = condense_sweeps(experiment)
    usable_runs = study.runs[~study.runs["lost"]]
    first_runs = usable_runs.sort_values("repeat", kind="stable").drop_duplicates("cell")
    if first_runs.empty:
        return None
    x_digest_of_cell = dict(
        zip(first_runs["cell"], study.trials["x_digest"].iloc[first_runs.index], strict=True)
    )

    pixels = np.prod(shape)
    cells = study.cells[study.cells.index.isin(x_digest_of_cell) & (study.cells["unknowns"] == pixels)]
    if cells.empty:
        raise InputError(f"image is {shape[0]} by {shape[1]}, but no problem has {pixels:,} unknowns.")

    pictures = {}
    shown_cells = cells.sort_values("setting", kind="stable").head(_MAX_IMAGES)
    for cell, setting, label in shown_cells[["setting", "label"]].itertuples():
        title = join_nonempty(", ", [label, study.settings.title(setting)])
        x = read_x(folder, x_digest_of_cell[cell])
        if x is None:
            raise InputError(f'The x of {title} is not kept. Run the job again, with "keep: x".')
        pictures[title] = x.reshape(shape)

    # All the pictures get one scale: the median of those that each would have alone.
    black, white = np.median([np.quantile(picture, _GREY_QUANTILES) for picture in pictures.values()], axis=0)
    greys = Axis("", (float(black), float(white)), is_log=False)
    panels = [Panel(title, greys, greys, [], picture=picture) for title, picture in pictures.items()]

    caption = f"The last x of each method's first run. Black is {black:z.2g}, and white is {white:z.2g}."
    if len(cells) > _MAX_IMAGES:
        caption += f" Only the first {_MAX_IMAGES} are shown."
    return Chart(panels, min(len(panels), _IMAGES_PER_ROW), caption)
