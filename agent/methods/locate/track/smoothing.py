"""Improves tracked fixes with those that came after them, from nothing but what the agents publish.

This is the backward pass of Rauch, Tung and Striebel, over a block of fixes at a time, so memory stays the same however
long the track is.
"""

import numpy as np

from agent.methods.locate.radius import radius95
from agent.methods.locate.track import motion
from agent.problems.space import Globe, Plane
from agent.results import Solution
from agent.topology.schema import Ranging

# Every fix is smoothed by at least this many later ones, if its track has them, and waits for twice as many at most.
LAG = 100


class Smoother:
    """For one target. Each solution that goes in comes out, in the same order."""

    def __init__(self, problem: Ranging, dimension: int) -> None:
        self._space = (Globe if problem.frame == "wgs84" else Plane)(dimension, problem.region)
        self._held: list[Solution] = []

    def add(self, solution: Solution) -> list[Solution]:
        """Gives those that are now final."""
        last = self._held[-1].motion if self._held else None
        done = [] if last and solution.motion and solution.motion.since == last.since else self.finish()
        if not solution.motion:
            return [*done, solution]
        self._held.append(solution)
        if len(self._held) >= 2 * LAG:
            done, self._held = self._smoothed()[:LAG], self._held[LAG:]
        return done

    def finish(self) -> list[Solution]:
        done, self._held = self._smoothed() if self._held else [], []
        return done

    def _smoothed(self) -> list[Solution]:
        space, held, d = self._space, self._held, self._space.dimension
        motions = [solution.motion for solution in held if solution.motion]
        x, velocity = np.array([s.x for s in held]), np.array([s.velocity for s in held])
        filtered, elapsed = np.array([m.covariance for m in motions]), np.diff([s.time or 0.0 for s in held])
        smoothed, change, narrowed = [held[-1]], np.zeros(2 * d), filtered[-1]
        for at in reversed(range(len(held) - 1)):
            forward = motion.transition(d, 2 * d, elapsed[at])
            agility = np.array(motions[at + 1].agility)
            foreseen = forward @ filtered[at] @ forward.T + motion.wander(agility, 2 * d, elapsed[at])
            # Scaled to a unit diagonal, since lengths and speeds may be in any units, and a pinned axis is all zeros.
            spreads = np.sqrt(foreseen.diagonal())
            spreads[spreads == 0] = 1
            scales = spreads[:, None] * spreads
            gain = np.linalg.solve(
                foreseen / scales + 1e-12 * np.eye(2 * d), (forward @ filtered[at]) / spreads[:, None]
            )
            gain = gain.T / spreads
            step = motion.between(space, x[at], x[at + 1]) - elapsed[at] * velocity[at]
            change = gain @ (change + np.concatenate([step, velocity[at + 1] - velocity[at]]))
            narrowed = filtered[at] + gain @ (narrowed - foreseen) @ gain.T
            # The fix's own covariance also holds the errors that persist, and later readings share those.
            before = np.array(held[at].covariance)
            covariance = before + (narrowed - filtered[at])[:d, :d]
            update = {
                "x": space.report(space.move(x[at], change[:d])),
                "velocity": (velocity[at] + change[d:]).tolist(),
                "covariance": covariance.tolist(),
                "r95": (held[at].r95 or 0.0) * radius95(covariance) / (radius95(before) or 1.0),
            }
            smoothed.append(held[at].model_copy(update=update))
        return smoothed[::-1]
