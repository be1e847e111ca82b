"""Layouts to descend from, drawn from public numbers alone."""

import numpy as np

from agent.arrays import Array, Mask
from agent.draws import generator
from agent.methods.locate.survey.alike import alike, ranked
from agent.methods.locate.survey.folds import foldable, mirrored
from agent.methods.locate.survey.layout import Layout
from agent.methods.locate.survey.relax import tied


@alike
def unfolded(layout: Layout, like: Array | None, count: int, seed: int, turn: int, blur: float = 0.0) -> Array:
    """Classical scaling of the shortest paths, which spreads the sensors out with few folds.

    Every pair counts as about one typical distance, or as long as it is in the layout `like`, give or take `blur`.
    """
    rng, sensors, d = generator(seed, "survey starts", turn), len(layout.known), layout.dimension
    layout, ties = tied(layout)
    lengths = np.ones(len(layout.pairs)) if like is None else layout.sight(like)[0]
    lengths *= np.exp(blur * rng.standard_normal(len(lengths)))
    lengths[ties.rows] = ties.values
    squares = _paths(layout, lengths) ** 2
    inner = (squares.mean(0) + squares.mean(1)[:, None] - squares - squares.mean()) / 2
    # Repeated products turn random axes towards the widest ones. Unlike eigenvectors, they are the same everywhere.
    axes = rng.standard_normal((count, sensors, d))
    inner += 1e-3 * np.eye(sensors)
    for _ in range(4):
        axes = np.linalg.qr(inner @ axes)[0] if sensors > d else axes
    spread = np.sqrt(np.abs((axes * (inner @ axes)).sum(1)))
    return np.asarray(axes * spread[:, None] + rng.standard_normal(axes.shape) * (0.15 if like is None else 0.02))


def _paths(layout: Layout, lengths: Array) -> Array:
    paths = np.full((len(layout.known),) * 2, np.inf)
    paths[tuple(layout.pairs[layout.weight > 0].T)] = lengths[layout.weight > 0]
    paths = np.minimum(paths, paths.T)
    np.fill_diagonal(paths, 0)
    for through in range(len(paths)):
        np.minimum(paths, paths[:, through, None] + paths[through], out=paths)
    paths[np.isinf(paths)] = paths[np.isfinite(paths)].max() + 1
    return np.asarray(paths)


def flattened(x: Array) -> Array:
    """Each of the chains x without its thinnest direction."""
    x = x - x.mean(1, keepdims=True)
    normal = np.linalg.eigh(x.transpose(0, 2, 1) @ x)[1][:, None, :, 0]
    # The reflection that takes this direction to the last axis is the same whichever sign it was found with.
    mirror = normal * np.where(normal[..., -1:] < 0, -1, 1) + np.eye(x.shape[-1])[-1]
    return np.asarray(x - (x * mirror).sum(-1, keepdims=True) * mirror / mirror[..., -1:])[..., :-1]


def completed(layout: Layout, kept: Array, old: Mask) -> Array:
    """Chains of the `old` sensors, with each new one put among its neighbours."""
    near = layout.adjacent()[:, old] + 1e-6
    x = near / near.sum(1, keepdims=True) @ kept + 0.1 * generator(0, "survey").standard_normal(
        (len(old), kept.shape[2])
    )
    x[:, old] = kept
    return np.asarray(x)


def aligned(layout: Layout, x: Array) -> Array:
    """Each of the chains x turned onto the known sensors, once as it is and once as its mirror image."""
    if not layout.known.any():
        return x
    places, own = layout.places[layout.known], x[:, layout.known]
    x = x - own.mean(1, keepdims=True)
    # The small term decides what too few known sensors leave open.
    match = x[:, layout.known].transpose(0, 2, 1) @ (places - places.mean(0)) + 1e-6 * np.eye(layout.dimension)
    left, _, right = np.linalg.svd(match)
    other = left * np.append(np.ones(layout.dimension - 1), -1)
    turned = np.concatenate([x @ left @ right, x @ other @ right]) + places.mean(0)
    return np.where(layout.known[:, None], layout.places, turned)


@alike
def kicked(layout: Layout, x: Array, strain: Array, count: int, size: float, seed: int, turn: int) -> Array:
    """The annealing noise. Each chain has a group of sensors thrown about, most likely where the fit is strained."""
    rng, near = generator(seed, "survey noise", turn), layout.adjacent()
    free = np.flatnonzero(~layout.known)
    odds = ((strain + near @ strain / np.maximum(near.sum(1), 1))[free] + 1e-30) ** 2
    folds = foldable(layout, x)[: 4 * len(x)]
    hinges = (folds @ near) & ~folds
    creased = (hinges @ strain / hinges.sum(1) ** 2 + 1e-30) ** 2
    # A group is close along the pairs. One that is close in space would take both layers of a fold.
    paths, chains = _paths(layout, layout.sight(x)[0]), np.repeat(x[None], count, 0)
    for number, chain in enumerate(chains):
        centre = rng.choice(free, p=odds / odds.sum())
        centre = rng.choice(np.append(np.flatnonzero(near[centre]), centre))
        group = np.zeros(len(x), dtype=bool)
        group[free[ranked(paths[centre, free])[: round(len(free) ** rng.random())]]] = True
        if number % 4 == 3 and len(folds):
            group = folds[rng.choice(len(folds), p=creased / creased.sum())]
        if number % 2:
            chain[:] = mirrored(x, group, near[group].any(0) & ~group)
        chain[group] += size * (0.1 if number % 2 else 1) * rng.standard_normal((group.sum(), x.shape[1]))
    return chains
