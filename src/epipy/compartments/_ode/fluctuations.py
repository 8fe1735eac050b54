"""The Gaussian process that runs approach around the deterministic limit."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from epipy._results import Result, split
from epipy._utils import Clock, Floats, Stored, require_memory
from epipy._utils import validation as check
from epipy.compartments._ode.linear_noise import MAX_COUNTS, covariances, gaussian_steps
from epipy.compartments._ode.problem import Tolerance
from epipy.compartments._ode.solution import solve
from epipy.compartments._system import System, add_up

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from epipy.compartments._setup import Setup

#: Eigenvalues of a matrix of correlations that are this close to 0 are rounding.
_ROUNDING = 1e-10


class _Steps(NamedTuple):
    """What `gaussian_steps` gives, over all stages, and the matrix that adds those up."""

    propagators: Floats
    innovations: Floats
    sums: Floats


class Fluctuations(Stored):
    """The linear noise approximation of a model; see `Model.fluctuations`.

    The constructor is not public.

    Attributes
    ----------
    times : ndarray
    mean : Result
        The deterministic solution.
    covariance : ndarray
        Of shape (times, compartments, compartments), in the order of ``mean.compartments``. With
        places, (times, compartments, places, compartments, places).
    std : Result
        The standard deviation of each compartment.
    """

    def __init__(
        self, mean: Result, covariance: Floats, steps: _Steps | Callable[[], _Steps] | None = None
    ) -> None:
        self.times, self.mean, self.covariance = mean.times, mean, covariance
        self._steps = steps  # They cost more than the rest, and so wait until they are needed.
        self._shape = covariance.shape[1 : 1 + (covariance.ndim - 1) // 2]
        square = covariance.reshape(len(covariance), -1, math.prod(self._shape))
        variance = np.maximum(np.diagonal(square, axis1=1, axis2=2), 0)
        self.std = self._result(np.sqrt(variance), (), additive=False)

    def _fields(self) -> dict[str, Any]:
        steps = {} if self._steps is None else self._process()._asdict()
        return {"mean": self.mean, "covariance": self.covariance, **steps}

    @classmethod
    def _from_fields(cls, fields: dict[str, Any]) -> Self:
        steps = _Steps(*(fields[name] for name in _Steps._fields)) if "sums" in fields else None
        return cls(fields["mean"], fields["covariance"], steps)

    def __repr__(self) -> str:
        return f"<Fluctuations of {', '.join(self.mean.compartments)} (time: {len(self.times):,})>"

    def _result(self, values: Floats, leading: tuple[str, ...], *, additive: bool) -> Result:
        """Return a result like the mean, from values whose last axis is the flattened state."""
        mean, values = self.mean, values.reshape(*values.shape[:-1], *self._shape)
        return Result(
            mean.times,
            split(mean.compartments, values, axis=len(leading) + 1),
            leading=leading,
            axes=tuple(mean.axes),
            labels=mean.axes,
            origin=mean._origin,
            hidden=None,
            additive=additive,
        )

    def _process(self) -> _Steps:
        steps = self._steps
        if steps is None:
            raise ValueError("these fluctuations were saved by epipy 0.1.0; compute them again")
        if callable(steps):
            steps = self._steps = steps()
        return steps

    def _index(self, name: str, time: Any) -> int:
        clock = Clock(self.mean._origin)
        wanted, times = clock.read(name, time), clock.read("times", self.times)
        if wanted.ndim:
            raise TypeError(f"{name} must be one time, not {check.show(time)}")
        nearest = int(np.abs(times - wanted).argmin())
        if not math.isclose(times[nearest], wanted, rel_tol=1e-12):
            raise ValueError(
                f"{name} is {clock.show(float(wanted))}, which is not one of the times; add it to "
                "the times given to fluctuations"
            )
        return nearest

    def cross_covariance(self, first: Any, second: Any) -> Floats:
        """Return the covariances between the counts at two of the times.

        Parameters
        ----------
        first, second : float or date
            Two of `times`, in either order.

        Returns
        -------
        ndarray
            Shaped like one entry of `covariance`. Element ``[i, j]`` is the covariance of
            compartment i at `first` with compartment j at `second`.
        """
        propagators, innovations, sums = self._process()
        i, j = self._index("first", first), self._index("second", second)
        early, late = min(i, j), max(i, j)
        late_with_early = innovations[0]
        for k in range(1, early + 1):
            late_with_early = propagators[k] @ late_with_early @ propagators[k].T + innovations[k]
        for propagator in propagators[early + 1 : late + 1]:
            late_with_early = propagator @ late_with_early
        found = sums @ (late_with_early if i >= j else late_with_early.T) @ sums.T
        return found.reshape(self.covariance.shape[1:])

    def sample(self, runs: int = 1, *, rng: Any = None) -> Result:
        """Draw paths of the Gaussian process, exactly at `times`.

        Their values are not whole numbers, and may be negative where counts are small.

        Parameters
        ----------
        runs : int, optional
            The number of paths.
        rng : int, Generator or None, optional
            Anything that `numpy.random.default_rng` takes.

        Returns
        -------
        Result
            Counts of shape (runs, times[, places]), without incidence.
        """
        propagators, innovations, sums = self._process()
        shape = (check.count("runs", runs, low=1), *innovations.shape[:2])
        require_memory(24 * math.prod(shape), f"{runs:,} paths", "ask for fewer")
        deviations = np.random.default_rng(rng).standard_normal(shape)
        for k, (propagator, innovation) in enumerate(zip(propagators, innovations, strict=True)):
            deviations[:, k] = deviations[:, k] @ _square_root(innovation)
            if k:
                deviations[:, k] += deviations[:, k - 1] @ propagator.T
        mean = np.stack([self.mean[name] for name in self.mean.compartments], axis=1)
        paths = mean.reshape(len(mean), -1) + deviations @ sums.T
        return self._result(paths, ("run",), additive=True)

    def plot(
        self,
        names: str | Sequence[str] | None = None,
        *,
        bands: Sequence[float] = (0.9,),
        ax: Axes | None = None,
    ) -> Axes:
        """Draw the mean, dashed, and the edges of central bands, dotted. Places are added up.

        Parameters
        ----------
        names : str or sequence of str, optional
            The compartments to draw; by default, all.
        bands : sequence of float, optional
            The probability inside each band.
        ax : matplotlib.axes.Axes, optional
            Where to draw, such as the plot of an ensemble; by default, a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from scipy.special import ndtri

        from epipy._results import axes, chosen_names, colour, legend, plain, time_axis

        names = check.names("names", chosen_names(self.std, names), self.mean.compartments)
        shares = check.reals("bands", bands, low=0, high=0.999999).ravel()
        ax, count = axes(ax), len(self.times)
        time_axis(ax, self.times)
        for name in names:
            row = self.mean.compartments.index(name)
            own = np.take(self.covariance[:, row], row, axis=len(self._shape))
            mean = self.mean[name].reshape(count, -1).sum(axis=1)
            std = np.sqrt(np.maximum(own.reshape(count, -1).sum(axis=1), 0))
            color = colour(ax, plain(name))
            ax.plot(self.times, mean, "--", color=color, label=plain(f"{name}, limit"))
            for edge in np.outer(ndtri((1 + shares) / 2), [-1, 1]).flat:
                ax.plot(self.times, mean + edge * std, ":", color=color)
        for share in shares:
            ax.plot([], [], ":", color="0.3", label=f"{100 * share:g}% by the central limit")
        legend(ax)
        return ax


def fluctuations(setup: Setup, covariance: Any) -> Fluctuations:
    """Do the work of ``fluctuations``."""
    system, (state,), times = setup.system, setup.states, setup.times
    if state.size > MAX_COUNTS:
        raise ValueError(
            f"fluctuations are limited to {MAX_COUNTS} counts, over all compartments, stages and "
            f"places, not {state.size:,}; use simulate, with method='leap' if it is slow"
        )
    first = _first_covariance(system, covariance)
    mean = setup.result(solve(system, state, times, Tolerance.for_state(state)))
    sums = np.kron(add_up(np.eye(len(state)), system.shown, axis=0), np.eye(system.width))
    shape = (len(system.shown), *system.shape)
    shown = sums @ covariances(system, state, times, first) @ sums.T
    shown = (shown + shown.transpose(0, 2, 1)) / 2

    def steps() -> _Steps:
        return _Steps(*gaussian_steps(system, state, times, first), sums)

    return Fluctuations(mean, shown.reshape(-1, *shape, *shape), steps)


def _first_covariance(system: System, covariance: Any) -> Floats:
    """Check a covariance of the compartments, and return it for all rows."""
    size, width = len(system.compartments) * system.width, system.width
    full = np.zeros((size, size))
    if covariance is None:
        return full
    if hasattr(covariance, "columns"):
        if system.shape or not set(covariance.index) == set(covariance.columns) <= set(
            system.shown
        ):
            raise ValueError(
                "as a table, covariance must have the same compartments as its index and its "
                "columns, and the model no places; otherwise give an array"
            )
        names = list(system.shown)
        covariance = covariance.reindex(index=names, columns=names, fill_value=0)
    given, shape = check.reals("covariance", covariance), (len(system.shown), *system.shape)
    count = math.prod(shape)
    if given.shape not in (shape * 2, (count, count)):
        raise ValueError(
            f"covariance must have shape {shape * 2}, for {check.listing(system.shown)} in that "
            f"order, not {given.shape}"
        )
    given = given.reshape(count, count)
    allowed = _ROUNDING * np.abs(given).max()
    if np.abs(given - given.T).max() > allowed or np.linalg.eigvalsh(given)[0] < -100 * allowed:
        raise ValueError("covariance must be symmetric, and have no negative eigenvalue")
    first_stages = np.array([rows[0] for rows in system.shown.values()])
    cells = (first_stages[:, None] * width + np.arange(width)).ravel()
    full[np.ix_(cells, cells)] = given
    return full


def _square_root(covariance: Floats) -> Floats:
    """Return R with R' R = `covariance`, which may be singular, and mix very different scales."""
    scales = np.sqrt(np.maximum(covariance.diagonal(), 0))
    inverses = np.divide(1, scales, out=np.zeros_like(scales), where=scales > 1e-150)
    values, vectors = np.linalg.eigh((covariance * inverses * inverses[:, None]).clip(-1, 1))
    roots = np.sqrt(np.where(values > _ROUNDING, values, 0))
    return (vectors * roots) @ vectors.T * scales
