"""Groups of sensors that could be folded over: those whose neighbours lie nearly in one line, or plane."""

import numpy as np

from agent.arrays import Array, Mask
from agent.methods.locate.survey.alike import alike, ranked
from agent.methods.locate.survey.layout import Layout

# A group is grown from every sensor up to this size, and from only so many of them beyond it.
SMALL, LARGE_GROUPS = 8, 24


def mirrored(x: Array, group: Mask, hinge: Mask) -> Array:
    """The layout x with `group` mirrored in the line or plane that best fits the sensors of `hinge`."""
    if not hinge.any():
        return x
    centre = x[hinge].mean(0)
    # Where several planes fit alike, the small term picks the same one on every machine.
    scatter = (x[hinge] - centre).T @ (x[hinge] - centre) + 1e-7 * np.diag(np.arange(x.shape[1], 0, -1))
    normal = np.linalg.eigh(scatter)[1][:, 0]
    return np.asarray(x - 2 * (group * ((x - centre) @ normal))[:, None] * normal)


@alike
def folded(layout: Layout, x: Array, least: int, most: int, limit: float, tried: int) -> Array:
    """The foldings of x that change its lengths least: `least` of them, and up to `most` that stay under `limit`.

    If they have been `tried` so many times already, the next few in line.
    """
    near, lengths = layout.adjacent(), layout.sight(x)[0]
    groups = foldable(layout, x)[: 4 * most]
    if not len(groups):
        return np.zeros((0, *x.shape))
    chains = np.array([mirrored(x, group, near[group].any(0) & ~group) for group in groups])
    change = np.array([layout.weight @ (layout.sight(chain)[0] - lengths) ** 2 for chain in chains])
    end = np.clip((change < limit).sum(), least, most) + tried * least
    return np.asarray(chains[ranked(change)[end - least if tried else 0 : end]])


@alike
def foldable(layout: Layout, x: Array) -> Mask:
    """Groups with few neighbours outside, the one with the flattest neighbours first."""
    near, (count, d) = layout.adjacent().astype(np.float32), x.shape
    squares = (x[:, :, None] * x[:, None]).reshape(count, -1)
    groups = np.eye(count, dtype=bool)[~layout.known]
    found, flatness = [groups[:0]], [np.zeros(0)]
    while len(groups):
        inward = groups @ near
        hinge = (inward > 0) & ~groups
        size = hinge.sum(1)
        centre = hinge @ x / np.maximum(size, 1)[:, None]
        scatter = (hinge @ squares).reshape(-1, d, d) - size[:, None, None] * centre[:, :, None] * centre[:, None]
        # With fewer neighbours than dimensions a group can swing, which is worse than a fold and found otherwise.
        found.append(groups[size >= d])
        flatness.append(np.linalg.eigvalsh(scatter[size >= d])[:, 0])
        # Each group takes in the neighbour that brings the fewest new neighbours with it.
        brings = np.where(hinge & ~layout.known, ~(groups | hinge) @ near - inward / count, np.inf)
        groups = groups.copy()
        groups[np.arange(len(groups)), brings.argmin(1)] = True
        groups = np.array(list({row.tobytes(): row for row in groups[np.isfinite(brings.min(1))]}.values()))
        if len(found) > SMALL and len(groups) > LARGE_GROUPS:
            groups = groups[np.linspace(0, len(groups) - 1, LARGE_GROUPS).astype(int)]
    return np.asarray(np.concatenate(found)[ranked(np.concatenate(flatness))])
