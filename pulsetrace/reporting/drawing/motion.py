"""Shen et al.'s Figure 7: the distribution of motion intensity over the windows."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pulsetrace.evaluation.curves import noisiness
from pulsetrace.reporting.drawing import style
from pulsetrace.reporting.drawing.style import Plot
from pulsetrace.reporting.results import Results

BINS = 40
#: A few windows with extreme motion would squeeze the rest into one bin, so the last bin holds all above this
#: percentile.
TOP_PERCENTILE = 99


def motion_plot(results: Results) -> Plot:
    """Draw the distribution of motion intensity for the test subjects and the first external cohort."""
    sets = [name for name in ("test", *results.externals[:1]) if name in results.sets]
    figure, (row,) = style.panels(1, len(sets), 3.9)
    for axes, name in zip(row, sets, strict=True):
        _histogram(axes, results.labels(name))
        axes.set_title(style.wrapped(results.set_name(name), 66))
    caption = (
        "Shen et al.'s Figure 7, with the rhythms stacked. Motion intensity is the standard deviation of the "
        f"acceleration's magnitude; its last bin also holds the windows beyond the {TOP_PERCENTILE}th percentile. "
        "Without an accelerometer, the signal quality index is shown in its place."
    )
    return Plot("motion_distribution", "Distribution of motion intensity", caption, figure, sets=sets)


def _histogram(axes: Axes, labels: pd.DataFrame) -> None:
    motion, measured = noisiness(labels)
    values = np.minimum(motion, np.percentile(motion, TOP_PERCENTILE)) if measured else labels["sqi"].to_numpy()
    rhythm = labels["rhythm"].to_numpy()
    present = np.unique(rhythm)
    axes.hist(
        [values[rhythm == label] for label in present],
        np.histogram_bin_edges(values.astype(float), BINS).tolist(),
        stacked=True,
        label=[style.RHYTHMS[label][0] for label in present],
        color=[style.RHYTHMS[label][1] for label in present],
    )
    score = "Motion intensity (g)" if measured else "Signal quality index, higher is cleaner: no accelerometer"
    axes.set(xlabel=score, ylabel="Windows")
    axes.grid(axis="y")
    axes.legend()
