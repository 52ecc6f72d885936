"""What the data and every simulation go through before a transform: trend, seasons, gaps, ends."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jsurr._core.checks import options
from jsurr._core.numerics import lengths
from jsurr._core.numerics.units import standardized

FEWEST_SAMPLES = 32


class Timeline(NamedTuple):
    """Which samples of a bucket exist, their seasons, and the neighbours that bridge a gap."""

    length: jax.Array
    seen: jax.Array
    season: jax.Array
    season_size: jax.Array  # For each sample, how many of its season were seen.
    before: jax.Array
    after: jax.Array
    along: jax.Array  # How far each sample lies from `before` towards `after`.
    ramp: jax.Array  # Time less its mean in each season, at unit length.

    @classmethod
    def of(
        cls, x: jax.Array, length: jax.Array, season: jax.Array, times: jax.Array | None = None
    ) -> "Timeline":
        """`x` is NaN in its gaps and its padding. Uneven `times` must be of order one."""
        size = len(x)
        seen = ~jnp.isnan(x)
        places = jnp.arange(size, dtype=jnp.int32)
        before = lax.cummax(jnp.where(seen, places, -1))
        after = lax.cummin(jnp.where(seen, places, size), reverse=True)
        # A gap at an end repeats the nearest value.
        before = jnp.where(before < 0, after, before)
        after = jnp.where(after == size, before, after)
        along = (places - before).astype(x.dtype) / jnp.maximum(after - before, 1).astype(x.dtype)
        season_size = jnp.zeros_like(x).at[season].add(seen.astype(x.dtype))[season]
        if times is None:
            times = places.astype(x.dtype) / size
        timeline = cls(
            length, seen, season, jnp.maximum(season_size, 1), before, after, along, times
        )
        ramp = timeline._less_seasons(times)
        energy = jnp.square(ramp).sum() + jnp.finfo(x.dtype).eps
        return timeline._replace(ramp=ramp * lax.rsqrt(energy))

    def scaled(self, x: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The data at order one and without gaps, and the unit that it is then in.

        It is NaN if it has too few samples, or if its trend and seasons leave only rounding.
        """
        z, units = standardized(jnp.where(self.seen, x, x[self.seen.argmax()]))
        rest = jnp.square(self.anomalies(z)).mean(where=self.seen)
        varies = rest > (16 * jnp.finfo(z.dtype).eps) ** 2
        return options.spoil(z, varies & (self.seen.sum() >= FEWEST_SAMPLES)), units.scale[0]

    def anomalies(self, z: jax.Array) -> jax.Array:
        """`z` less a straight line and the mean of each season, and zero where it was not seen.

        No simulation of finite length has the trend that ever slower changes leave in a record.
        """
        z = self._less_seasons(z)
        return z - self.ramp * (self.ramp * z).sum()

    def _less_seasons(self, z: jax.Array) -> jax.Array:
        z = jnp.where(self.seen, z, 0)
        totals = jnp.zeros_like(z).at[self.season].add(z)[self.season]
        return jnp.where(self.seen, z - totals / self.season_size, 0)

    def bridged(self, z: jax.Array) -> jax.Array:
        """The anomalies, with straight lines over the gaps.

        Zeros there would spread the strong slow changes of red noise over all frequencies.
        """
        z = self.anomalies(z)
        start = z[self.before]
        line = start + self.along * (z[self.after] - start)
        return jnp.where(lengths.present(len(z), self.length), line, 0)

    def mirrored_spectrum(self, z: jax.Array) -> jax.Array:
        """The FFT of `z` on a ring of two buckets, continued by its mirror image at each end."""
        ring = 2 * len(z)
        places = jnp.arange(ring, dtype=jnp.int32)
        places = jnp.where(2 * places < ring + self.length, places, ring - 1 - places)
        return jnp.fft.rfft(
            z[jnp.where(places < self.length, places, 2 * self.length - 1 - places)]
        )
