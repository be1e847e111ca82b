"""The layouts that fit as well as the best one, and the sensors that they put elsewhere."""

from typing import NamedTuple

import numpy as np

from agent.arrays import Array, Mask
from agent.methods.locate.survey.alike import alike
from agent.methods.locate.survey.frame import Frame, laid_over
from agent.methods.locate.survey.layout import Layout
from agent.methods.locate.survey.relax import Chains
from agent.methods.locate.survey.rigidity import rigidity


class Ties(NamedTuple):
    x: Array
    """(layouts, sensors, d), the answer first, all in `frame`."""
    cost: Array
    frame: Frame


@alike
def ties(layout: Layout, chains: Chains, margin: float) -> Ties:
    """The first of the chains is the best."""
    best, body = chains.x[0], rigidity(layout, chains.x[0]).body
    close = [k for k in np.argsort(chains.cost, kind="stable") if k and chains.cost[k] <= chains.cost[0] + margin]
    x, cost = np.array([best, *(laid_over(layout, best, chains.x[k], body) for k in close)]), chains.cost[[0, *close]]
    moved = elsewhere(layout, x, margin)
    frame = Frame.of(layout, best, body, body & ~moved.any(0))
    distinct = np.append(True, moved[1:].any(1))
    x, cost = frame(x[distinct]), cost[distinct]
    if layout.known.any() and len(frame.axes) == 1:
        height = (x - layout.places[frame.origin]) @ frame.axes.T
        x, cost = np.concatenate([x, x - 2 * height * frame.axes]), np.tile(cost, 2)
    return Ties(x, cost, frame)


@alike
def elsewhere(layout: Layout, x: Array, margin: float) -> Mask:
    """(layouts, sensors): those that lie further from the first layout than a tie in the same well could put them."""
    rigid, every = rigidity(layout, x[0]), np.arange(x.shape[1])
    firmness = np.linalg.inv(rigid.spread[every, :, every] + 1e-6 * np.eye(x.shape[2]))
    return np.asarray(rigid.body & (np.einsum("kni,nij,knj->kn", x - x[0], firmness, x - x[0]) > 2 * margin))
