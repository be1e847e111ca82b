"""The paper's figures. They show a sweep's first value, the first target with a truth, and the first two axes."""

from typing import cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from agent.arrays import Array
from agent.problems.sensing import Sensor
from agent.topology import Paper, Ranging, Topology
from coordinator.study.running import Study
from coordinator.study.terms import landscapes, plans, summed
from coordinator.study.trials import start, targets_of

# Points of a sample path, at most, and of the grid along each axis.
PATH_POINTS = 5_000
GRID = 120


def g(figure: Figure, study: Study) -> None:
    topology = study.series[0].topology
    r = _first_range(topology)[1]
    y = np.linspace(0, 2 * r, 400)
    axes = figure.add_subplot()
    axes.plot(y, _loss(topology, y))
    axes.set(xlabel="distance y from the sensor", ylabel="g(y, r)", title=_loss_title(topology, "g(y, r)"))
    axes.grid(alpha=0.3)


def f(figure: Figure, study: Study) -> None:
    topology = study.series[0].topology
    radius, angle = np.meshgrid(np.linspace(0, 1.5 * _first_range(topology)[1], 49), np.linspace(0, 2 * np.pi, 49))
    axes = figure.add_subplot(projection="3d", elev=58)
    axes.plot_surface(radius * np.cos(angle), radius * np.sin(angle), _loss(topology, radius), cmap="viridis")
    axes.set(xlabel="x[0]", ylabel="x[1]", zlabel="f(x, r)", title=_loss_title(topology, "f(x, r) = g(|x|, r)"))
    axes.locator_params(nbins=5)


def field(figure: Figure, study: Study) -> None:
    topology = study.series[0].topology
    axes, marked = figure.add_subplot(), [_truth(topology)[None]]
    if isinstance(topology.method, Paper):
        marked.append(plans(topology)[0].start[None, _row(topology)])
        axes.plot(*marked[-1].T[:2], "bx", markersize=9, markeredgewidth=2, label="start", zorder=5)
    grid, gradient = _backdrop(axes, topology, marked)
    every = (slice(GRID // 48, None, GRID // 24),) * 2
    # The square root keeps the flat places visible beside the steep ones.
    arrows = -gradient[every] / np.sqrt(np.maximum(np.linalg.norm(gradient[every], axis=-1, keepdims=True), 1e-300))
    if arrows.any():
        axes.quiver(grid[every][..., 0], grid[every][..., 1], arrows[..., 0], arrows[..., 1], angles="xy", color="0.25")
    _finish(figure, axes, topology, "The field -grad U, and contours of U")


def path(figure: Figure, study: Study) -> None:
    """Of the run that the file itself gives."""
    topology, last = study.series[0].topology, max(study.at)
    trial, points = start(topology, [topology.seed]), []
    for mark in np.unique(np.linspace(0, last, PATH_POINTS + 1).astype(int)).tolist():
        trial.advance(mark, lambda: None)
        points.append([trial.rounds, *trial.states[0, :, _row(topology)].mean(0)[:2]])
    known = np.array(points)[np.isfinite(points).all(1)]
    rounds, states = known[:, 0], known[:, 1:]
    axes = figure.add_subplot()
    _backdrop(axes, topology, [_truth(topology)[None], states[len(states) // 100 :], states[:1]])
    axes.plot(*states.T, color="0.4", linewidth=0.4)
    if len(states):
        size, colours = 4 if len(states) > 200 else 25, LogNorm(1, max(rounds[-1], 10), clip=True)
        dots = axes.scatter(states[:, 0], states[:, 1], size, np.maximum(rounds, 1), norm=colours, rasterized=True)
        dots.set_zorder(3)
        axes.plot(*states[0], "bx", markersize=9, markeredgewidth=2, label="start", zorder=5)
        figure.colorbar(dots, label="round", format="%g", shrink=0.8)
    _finish(figure, axes, topology, f"The agents' mean state, with seed {topology.seed}")


def _backdrop(axes: Axes, topology: Topology, marked: list[Array]) -> tuple[Array, Array]:
    """Draw the contours of U around the `marked` points and the sensors. Gives their grid, and the gradient on it."""
    sensors = [entry.position[:2] for entry in topology.agents.values() if entry.position]
    if sensors:
        axes.plot(*np.transpose(sensors), "^", color="magenta", markeredgecolor="k", label="sensors", zorder=4)
        shown = np.concatenate([sensors, *(points[:, :2] for points in marked)])
        centre, reach = (shown.min(0) + shown.max(0)) / 2, np.ptp(shown, axis=0) / 2
        reach = reach + 0.35 * (reach.max() or 1)
        low, high = centre - reach, centre + reach
        axes.set_aspect("equal")
    else:
        low, high = np.transpose(topology.problem.region or ())[:, :2]
        low, high = low - (low == high), high + (low == high)
    grid = np.stack(np.meshgrid(*np.linspace(low, high, GRID).T), -1)
    agreed, row = landscapes(topology), _row(topology)
    # The other axes and targets are held at their truth, or in the middle.
    middle = (agreed[0].low + agreed[0].high) / 2
    x = np.tile([topology.truth.get(target, middle) for target in agreed[0].targets], (GRID, 1, 1))
    total, lines = summed([landscape.term for landscape in agreed]), []
    for line in grid:
        x[:, row, :2] = line
        costs, gradients = total(x)
        lines.append(np.column_stack([costs[:, row], gradients[:, row, :2]]))
    cost, gradient = np.array(lines)[..., 0], np.array(lines)[..., 1:]
    levels = np.unique(np.quantile(cost, np.linspace(0.05, 1, 18) ** 2))
    axes.contour(grid[..., 0], grid[..., 1], cost, levels, colors="0.75", linewidths=0.6, linestyles="solid", zorder=0)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    return grid, gradient


def _finish(figure: Figure, axes: Axes, topology: Topology, title: str) -> None:
    target, truth = next(iter(topology.truth)), _truth(topology)
    axes.plot(*truth[:2], "r+", markersize=12, markeredgewidth=2, label="truth", zorder=6)
    title += f", for {target}" * (len(targets_of(topology)) > 1) + "\nin the plane through the truth" * (len(truth) > 2)
    axes.set(xlabel="x[0]", ylabel="x[1]", title=title)
    figure.legend(loc="outside lower center", ncols=3)


def _truth(topology: Topology) -> Array:
    return np.array(next(iter(topology.truth.values())))


def _row(topology: Topology) -> int:
    return targets_of(topology).index(next(iter(topology.truth)))


def _first_range(topology: Topology) -> tuple[str, float]:
    target = next(iter(topology.truth))
    return next(
        (name, entry.ranges[target] or 1.0) for name, entry in topology.agents.items() if target in entry.ranges
    )


def _loss(topology: Topology, y: Array) -> Array:
    name, r = _first_range(topology)
    term = Sensor(cast(Ranging, topology.problem), topology.agents[name]).term(["target"], {"target": r})
    return term.loss(y, term.ranges, term.scales)[0]


def _loss_title(topology: Topology, function: str) -> str:
    name, r = _first_range(topology)
    return f"{function} with loss: {cast(Ranging, topology.problem).loss}, for {name}'s range r = {r:.3g}"
