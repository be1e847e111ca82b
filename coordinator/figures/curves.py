"""A study's trials against the rounds."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from coordinator.study.output import label
from coordinator.study.running import Series, Study


def success(figure: Figure, study: Study) -> None:
    """A line for each radius. With a sweep, a panel for each radius, and in it a line for each value."""
    count = len(study.radii) if study.setting else 1
    columns = min(count, 3)
    rows = -(-count // columns)
    if count > 1:
        figure.set_size_inches(3.2 * columns + 1.5, 2.6 * rows + 0.6)
    panels = [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
    for series in study.series:
        for row, (percent, low, high) in enumerate(zip(*study.percent(series, study.marks), strict=True)):
            axes, within = panels[row % count], f"within {study.radii[row]:g}"
            [line] = axes.plot(study.marks, percent, label=_name(study, series) or within)
            axes.fill_between(study.marks, low, high, color=line.get_color(), alpha=0.15, linewidth=0)
            axes.set_title(within if study.setting else "")
    for axes in panels:
        _against_rounds(axes, study)
        axes.set_ylim(-2, 102)
    figure.suptitle(f"Success in {study.trials} trials, with 95% intervals", fontsize="medium")
    figure.supylabel("percent of trials near the truth", fontsize="medium")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center")


def disagreement(figure: Figure, study: Study) -> None:
    axes = figure.add_subplot()
    for series in study.series:
        spread = series.record.disagreement[:, : len(study.marks)]
        known = np.isfinite(spread).any(0)
        rounds = np.array(study.marks)[known]
        low, median, high = np.nanquantile(spread[:, known], [0.1, 0.5, 0.9], axis=0).reshape(3, -1)
        [line] = axes.plot(rounds, median, label=_name(study, series))
        axes.fill_between(rounds, low, high, color=line.get_color(), alpha=0.15, linewidth=0)
    # The ensemble's agents agree exactly, which a logarithmic axis cannot show.
    heights = np.concatenate([np.asarray(line.get_ydata()) for line in axes.lines])
    axes.set_yscale("log" if heights.size and heights.min() > 0 else "linear")
    axes.set_title(f"Disagreement in {study.trials} trials: the median, and the middle 80%")
    axes.set_ylabel("rms distance of the agents from their mean")
    _against_rounds(axes, study)
    if study.setting:
        axes.legend()


def _name(study: Study, series: Series) -> str | None:
    return f"{study.setting} = {label(series)}" if study.setting else None


def _against_rounds(axes: Axes, study: Study) -> None:
    axes.set_xlim(1, max(study.marks[-1], 10))
    axes.set(xscale="log", xlabel="rounds")
    axes.grid(alpha=0.3)
