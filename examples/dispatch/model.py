"""Economic dispatch. x holds every plant's output in MW, and costs are in money per hour."""

import numpy as np


def make(params):
    """A term and its constraints. x has one point in each row."""
    return utility(**params) if "demand" in params else plant(**params)


def plant(axis, limits, fuel, valves):
    """Fuel costs a parabola, plus a hump between each two outputs at which a steam valve begins to open."""
    (least, most), (fixed, linear, square), (hump, spacing) = limits, fuel, valves

    def cost(x):
        power = x[:, axis]
        return fixed + linear * power + square * power**2 + hump * np.abs(np.sin(np.pi * (power - least) / spacing))

    def within_limits(x):
        return np.column_stack([x[:, axis] - least, most - x[:, axis]])

    return cost, [{"type": "ineq", "fun": within_limits}]


def utility(demand):
    """It has no cost of its own, and only it knows the demand."""

    def cost(x):
        return np.zeros(len(x))

    return cost, [{"type": "eq", "fun": lambda x: x.sum(axis=1) - demand}]
