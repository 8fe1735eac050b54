"""From a user's seed to one random stream per run."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from epicore._base.kernel import stream_key
from epipy._utils import validation as check

Seed: TypeAlias = (
    "int | np.integer | Sequence[int] | np.random.SeedSequence | np.random.BitGenerator"
    " | np.random.Generator | Streams | None"
)


class Streams(NamedTuple):
    """The streams of an ensemble: row k of a batch draws from stream ``first + k`` of `key`."""

    key: tuple[int, ...]
    first: int = 0

    @classmethod
    def from_seed(cls, rng: Seed) -> Streams:
        """Draw a key from whatever `numpy.random.default_rng` takes; a generator moves on."""
        if isinstance(rng, Streams):
            return rng
        try:
            return cls(stream_key(rng))
        except (TypeError, ValueError) as error:
            raise type(error)(
                "rng must be None, a non-negative integer or a NumPy generator, "
                f"not {check.show(rng)}"
            ) from None

    def fork(self, label: float) -> Streams:
        """Return streams that are independent of these, and of the forks with another label."""
        entropy = [*self.key, int(np.float64(label + 0.0).view(np.uint64))]
        return Streams(Streams.from_seed(entropy).key, self.first)

    def skip(self, runs: int) -> Streams:
        """Return the streams that follow the first `runs`."""
        return Streams(self.key, self.first + runs)
