"""Transmit powers for wireless links that share a channel. Interference makes the total rate nonconcave."""

import numpy as np


def make(params):
    """One link's cost: the price of its power, less its rate. It knows only the gains into its own receiver."""
    link, gains = params["link"], 10 ** (np.array(params["gains_db"]) / 10)
    noise = 10 ** (params.get("noise_dbm", -90) / 10)
    price = params.get("price", 0.02)

    def f(powers):
        """`powers` holds every link's, in mW. The cost is in bit/s/Hz. No gradient is needed."""
        received = gains * powers
        interference = received.sum() - received[link]
        return price * powers[link] - np.log2(1 + received[link] / (noise + interference))

    return f
