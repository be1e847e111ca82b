"""The paper's four figures for any problem that they suit, and a study's two. Needs matplotlib."""

import io
from collections.abc import Callable

import matplotlib as mpl
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.text import Text

from agent.topology import Ranging, Topology
from coordinator.figures import curves, landscape
from coordinator.study.running import Study

FIGURES: dict[str, Callable[[Figure, Study], None]] = {
    "g": landscape.g,
    "f": landscape.f,
    "field": landscape.field,
    "path": landscape.path,
    "success": curves.success,
    "disagreement": curves.disagreement,
}
# With a fixed salt and no date, the same study gives the same bytes.
UNDATED: dict[str, dict[str, None]] = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}


def unsuited(topology: Topology) -> dict[str, str]:
    """The figures that cannot be drawn for this problem, and why."""
    reasons = {} if isinstance(topology.problem, Ranging) else dict.fromkeys("gf", "it shows a range sensor's loss")
    if topology.geodetic or topology.dimension == 1:
        reasons |= dict.fromkeys(("field", "path"), "it needs two cartesian axes")
    return reasons


def render(name: str, study: Study, suffix: str) -> bytes:
    with mpl.rc_context({"svg.hashsalt": "annealnet", "axes.titlesize": "medium", "legend.fontsize": "small"}):
        figure, content = Figure(figsize=(6.4, 4.8), layout="constrained"), io.BytesIO()
        FIGURES[name](figure, study)
        # Titles and legends hold users' names, which are not formulae.
        legends = [text for legend in figure.findobj(Legend) for text in legend.findobj(Text)]
        for text in (*legends, *(axes.title for axes in figure.axes)):
            text.set_parse_math(False)
        figure.savefig(content, format=suffix, dpi=150, metadata=UNDATED[suffix])
    return content.getvalue()
