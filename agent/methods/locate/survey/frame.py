"""Distances fix a shape. The known positions say where it lies, and a convention settles whatever they leave open.

In natural order of their names, the first sensor is at the origin, the next lies along +x, the next on the +y side and
the next on the +z side. Known sensors take the first of those parts.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from agent.arrays import Array, Mask
from agent.methods.locate.survey.alike import alike
from agent.methods.locate.survey.layout import Layout
from agent.methods.locate.survey.rigidity import rigidity

# A sensor is passed over unless it stands out of the line or plane so far by this share of the most that any does.
STANDS_OUT = 0.2
# Known sensors that are this close to one line or plane, in typical distances, lie in it.
FLAT = 1e-7


def open_axes(layout: Layout) -> Array:
    """(k, d): the directions in which the known sensors have no extent, as near to x, y and z as can be."""
    places = layout.places[layout.known]
    _, sizes, axes = np.linalg.svd(np.vstack([places - places[:1], np.zeros((3, layout.dimension))]), False)
    left, chosen = np.eye(layout.dimension) - axes[sizes > FLAT].T @ axes[sizes > FLAT], []
    for axis in range(layout.dimension):
        if left[axis, axis] > 0.2:
            chosen.append(left[axis] / np.sqrt(left[axis, axis]))
            left = left - np.outer(chosen[-1], chosen[-1])
    return np.array(chosen).reshape(-1, layout.dimension)


def laid_over(layout: Layout, x: Array, other: Array, body: Mask) -> Array:
    """`other`, moved in the ways that the known sensors allow, so that most of the `body` lies as it does in x."""
    axes = open_axes(layout)
    if not len(axes):
        return other
    apart = [np.linalg.norm(each[:, None] - each[body], axis=-1) for each in (x, other)]
    change = np.median(np.abs(apart[0] - apart[1]), axis=1)
    steady = body & (change <= 3 * np.sort(change[body])[min(max(body.sum() // 2, x.shape[1]), body.sum() - 1)] + 1e-9)
    pivot = layout.known if layout.known.any() else steady
    x, other, centre = x - x[pivot].mean(0), other - other[pivot].mean(0), x[pivot].mean(0)
    left, _, right = np.linalg.svd((other[steady] @ axes.T).T @ (x[steady] @ axes.T) + 1e-9 * np.eye(len(axes)))
    return np.asarray(centre + other + other @ axes.T @ (left @ right - np.eye(len(axes))) @ axes)


@dataclass(frozen=True)
class Frame:
    origin: int
    """A known sensor, if there is one."""
    markers: tuple[int, ...]
    """The sensor that marks each of `axes`."""
    axes: Array
    turn: Array
    shift: Array

    @classmethod
    def of(cls, layout: Layout, x: Array, body: Mask, steady: Mask) -> "Frame":
        """Takes the sensors that are `steady` if they will do, and else any of the `body`."""
        axes = open_axes(layout)
        origin = int(np.argmax(4 * layout.known + 2 * body + steady))
        # Should the body be flat, a little of each axis stands in for the marker that it lacks.
        left = np.vstack([(x - x[origin]) @ axes.T * body[:, None], 1e-9 * np.eye(len(axes))])
        markers, directions = [], []
        for _ in axes:
            size = np.linalg.norm(left, axis=1)
            clear = size >= STANDS_OUT * size.max()
            marker = int(np.argmax(clear * (1 + np.append(steady, np.zeros(len(axes))))))
            markers += [marker] * (marker < len(x))
            directions.append(left[marker] / size[marker])
            left = left - np.outer(left @ directions[-1], directions[-1])
        turn = np.eye(x.shape[1]) + axes.T @ (np.reshape(directions, (len(axes),) * 2).T - np.eye(len(axes))) @ axes
        return cls(origin, tuple(markers), axes, turn, layout.places[origin] - x[origin] @ turn)

    def __call__(self, x: Array) -> Array:
        return np.asarray(x @ self.turn + self.shift)


@alike
def covariance(layout: Layout, x: Array, frame: Frame, with_offset: bool) -> Array:
    """Of x for a variance of 1, in a frame whose origin and markers cannot stray."""
    count, d = x.shape
    rigid = rigidity(layout, x)
    spread = rigid.spread.reshape(count * d, -1)
    if with_offset:
        follow, information = rigid.by_offset(layout, x)
        spread = spread + np.outer(follow, follow) / information
    motions, holds, one = [], [], np.eye(count)
    for axis in np.eye(d)[: d * (not layout.known.any())]:
        motions.append(np.tile(axis, count))
        holds.append(np.outer(one[frame.origin], axis).ravel())
    for i, j in combinations(range(len(frame.axes)), 2):
        if i < len(frame.markers):
            turn = np.outer(frame.axes[i], frame.axes[j])
            motions.append(((x - x[frame.origin]) @ (turn - turn.T)).ravel())
            holds.append(np.outer(one[frame.markers[i]], frame.axes[j]).ravel())
    if motions:
        back = np.transpose(motions) @ np.linalg.pinv(np.array(holds) @ np.transpose(motions))
        spread = spread - back @ (np.array(holds) @ spread)
        spread = spread - (spread @ np.transpose(holds)) @ back.T
    return np.asarray((spread + spread.T) / 2).reshape(count, d, count, d)
