"""What the errors at an answer, and the stated sigmas, say of the readings' noise. All is in weighted units."""

import math
from typing import NamedTuple

from agent.methods.locate.census import Census
from agent.problems.sensing import Fit
from agent.problems.sensing.kind import USUAL_FRACTION

# A robust loss should heed at least this fraction of the readings that are to spare.
HEEDED = 0.25
# The answer is ambiguous unless it is this many times as likely as the runner-up.
ODDS = 20.0
# With no sigma, readings are taken to be no better than this fraction of the layout's scale when minima are compared.
FINEST = 1e-4


class Noise(NamedTuple):
    variance: float
    """Of a reading with sigma 1."""
    freedom: float
    """The degrees of freedom of that estimate: infinite if it is stated or assumed."""
    spare: float
    """The readings beyond those that fix a point, each counted as far as the loss heeds it."""
    scatter: float
    """The squared errors that count as noise. Outliers do not, unless nearly every reading is taken for one."""
    misfit: float
    """All the squared errors."""
    overruled: bool
    """A robust loss discounts so many readings that hardly any is left to check the answer."""
    margin: float
    """How much more than the answer another minimum may cost and still fit within the noise."""

    @classmethod
    def of(cls, census: Census, answer: Fit, cost: float) -> "Noise":
        spare, overruled = float(census.spare), False
        scatter = misfit = max(cost, 0.0)
        if answer.tallies.size:
            misfit, pulls, heeded, firmness = answer.tallies.tolist()
            left = heeded - (census.readings - spare)
            overruled = spare > 0 and left < HEEDED * spare
            if overruled or spare <= 0:
                scatter = misfit
            else:
                # Huber's variance of an M-estimate.
                spare, scatter = left, pulls * (heeded / max(firmness, heeded / 2)) ** 2
        # The errors of the sensors' own positions count as errors of the readings.
        survey = census.tally.doubt and census.tally.doubt * float(answer.gauss_newton.trace()) / 2 / census.readings**2
        least, finest = max(spare, 1.0), (FINEST * census.scale) ** 2 * census.stiffness / census.readings
        if census.stated and scatter <= (1 + survey) * chi_squared_limit(least):
            # Stated sigmas are believed until the errors rule them out.
            variance, freedom = 1 + survey, math.inf
            # The huber loss lets an outlier pull as hard as an error of two sigmas, however far out it is.
            if census.problem.loss == "huber" and misfit > variance * chi_squared_limit(least):
                variance = max(variance, scatter / least) + census.readings / least**2
        elif census.stated or spare > 0:
            variance, freedom = max(scatter / least, survey, 1e-10 * finest), least
        else:
            variance, freedom = usual(census, census.scale) ** 2 + survey, math.inf
        if census.stated == census.readings:
            margin = 2 * math.log(ODDS) * variance
        else:
            # With the noise unknown, the likelihood of a minimum goes as cost^(-spare / 2).
            margin = max(scatter * (ODDS ** (2 / least) - 1), 2 * math.log(ODDS) * max(finest, survey))
        return cls(variance, freedom, spare, scatter / (1 + survey * bool(census.stated)), misfit, overruled, margin)


def usual(census: Census, size: float) -> float:
    """The weighted error to expect in a layout of this size."""
    return USUAL_FRACTION * size if census.bare and not census.stated else 1.0


def vague(census: Census, cost: float) -> bool:
    """Some readings are, or going by this cost may be, so noisy that the best point is a poor estimate."""
    for kind, count in census.kinds.items():
        if kind.vague < math.inf:
            if count.stated:
                return count.stated / count.weight >= kind.vague**2
            # Errors smaller than these would have about one chance in twenty.
            rare = census.spare * 0.05 ** (2 / census.spare) / 2 if census.spare > 0 else 0.0
            return cost * kind.usual(census.scale) ** 2 >= rare * kind.vague**2
    return False


def chi_squared_limit(freedom: float) -> float:
    """The chi-squared value that chance exceeds once in a thousand times (Wilson and Hilferty)."""
    spread = 2 / (9 * freedom)
    return freedom * (1 - spread + 3.09 * math.sqrt(spread)) ** 3
