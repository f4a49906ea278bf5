"""From ``random_state`` to one stream for each unit of work."""

from typing import Any

import numpy as np

from .errors import InputError, Phrase
from .estimator.parameters import is_integer


def make_generator(random_state: Any) -> np.random.Generator:
    """Return a new generator, seeded the way scikit-learn users expect."""
    if isinstance(random_state, np.random.Generator):
        return np.random.default_rng(draw_seed(random_state))
    if random_state is None or isinstance(random_state, np.random.RandomState):
        # None follows numpy's global seed, as everywhere in scikit-learn.
        source: Any = np.random if random_state is None else random_state
        return np.random.default_rng(source.randint(2**31 - 1, size=4))
    if is_integer(random_state) and random_state >= 0:
        return np.random.default_rng(int(random_state))
    seeds = Phrase(
        "None, an integer of at least 0, or a numpy RandomState or Generator", "0 or more"
    )
    raise InputError(f"{random_state!r} is not a seed. Use ", seeds, ".", parameter="random_state")


def as_seed(random_state: Any) -> int:
    """Return the integer that stands for ``random_state`` in one fit, and would repeat it."""
    if isinstance(random_state, np.random.Generator):
        return draw_seed(random_state)
    rng = make_generator(random_state)
    return int(random_state) if is_integer(random_state) else draw_seed(rng)


def draw_seed(rng: np.random.Generator) -> int:
    """Return a seed for one unit of work, small enough for any scikit-learn model."""
    return int(rng.integers(2**31 - 1))


def draw_seeds(rng: np.random.Generator, n_seeds: int) -> list[int]:
    return rng.integers(2**31 - 1, size=(n_seeds,)).tolist()


def spawn(rng: np.random.Generator, n_streams: int) -> list[np.random.Generator]:
    """Return independent streams, so that what one step draws never shifts another's draws."""
    sequence = np.random.SeedSequence(rng.integers(2**32, size=4))
    return [np.random.default_rng(child) for child in sequence.spawn(n_streams)]


def streams(random_state: Any, n_streams: int) -> list[np.random.Generator]:
    """Return independent streams from a user's ``random_state``."""
    return spawn(make_generator(random_state), n_streams)
