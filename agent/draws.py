"""Random draws keyed by seed, purpose, owner and round, so that they are the same wherever they are made."""

from collections.abc import Callable
from hashlib import blake2b

import numpy as np

from agent.arrays import Array

# Rounds drawn at a time. Changing it changes every seeded result.
BLOCK = 256


def digest(*key: object) -> int:
    """62 bits that stand for `key`, the same in every process."""
    return int.from_bytes(blake2b(repr(key).encode(errors="surrogatepass"), digest_size=8).digest()) >> 2


def generator(seed: int, *key: str | int) -> np.random.Generator:
    """The stream that belongs to `key`: a purpose first, then whatever names and numbers set it apart."""
    hashed = blake2b(repr(key).encode(), digest_size=16).digest()
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(int.from_bytes(hashed),)))


class Series:
    """One draw for each round, made a block at a time."""

    def __init__(self, draw: Callable[[np.random.Generator], Array], seed: int, *key: str | int) -> None:
        self._draw, self._seed, self._key = draw, seed, key
        self._number = -1
        self._held: Array = np.zeros(0)

    def block(self, number: int) -> Array:
        """The draws of rounds `number * BLOCK` onwards, along the first axis."""
        return self._draw(generator(self._seed, *self._key, number))

    def __getitem__(self, round_: int) -> Array:
        number, place = divmod(round_, BLOCK)
        if number != self._number:
            self._number, self._held = number, self.block(number)
        return self._held[place]  # type: ignore[no-any-return]


def normals(seed: int, purpose: str, agent: str, shape: tuple[int, ...]) -> Series:
    """An agent's own standard Gaussian noise."""
    return Series(lambda rng: rng.standard_normal((BLOCK, *shape)), seed, purpose, agent)


def link_up(seed: int, one: str, other: str, failure: float) -> Series:
    """1 in the rounds when a link is up and 0 when it is down, the same at both ends."""
    return Series(lambda rng: (rng.random(BLOCK) >= failure).astype(float), seed, "link", *sorted((one, other)))
