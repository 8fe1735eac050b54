"""The maximum of the ODE's likelihood, as a sequence of least-squares problems.

1. Approach: fit the logarithms of the data, roughly, from several starts. That finds the right
   valley even if the first curve is nothing like the data.
2. Refine: minimise the deviance, whose least squares are the maximum of the likelihood.
3. Unknowns that only set the noise are improved in turn with step 2. They are nearly independent
   of the means, so that ends quickly.
"""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from epipy._utils import Floats, SimulationError
from epipy.inference._estimate import likelihood_interval, normal_quantile
from epipy.inference._likelihood import OdeLikelihood, Prediction
from epipy.inference._optimization.optimum import VAGUEST, Optimum
from epipy.inference._problem import Bounds, BoxScale, Problem

#: From a prediction to residuals and their derivatives by the means.
_Residuals: TypeAlias = Callable[[Prediction], tuple[Floats, Floats]]

#: How much less accurate than the final solution those of steps 1 and 2 may be.
_ROUGH, _CLOSE = 1e5, 1e2
#: The longest step from a first value in its logarithm: a factor of 7e10.
_FARTHEST = 25
#: A search starts this far inside a bound, and a step shorter than this is nearly exact.
_SHORT = 1e-3
#: The most solutions in one least-squares problem, and the most turns of steps 2 and 3.
_MOST_SOLUTIONS, _MOST_ROUNDS = 200, 30
#: Further starts lie this factor from the first values; at most so many are followed.
_OTHER_START, _MOST_OTHER_STARTS = 3, 5
#: The smallest size of a negative binomial. Above so many times the mean, it is as Poisson.
_LEAST_SIZE, _POISSON_SIZE = 1e-4, 1e4


def noise_only(problem: Problem) -> np.ndarray:
    """Return which unknowns change nothing but a size or a standard deviation."""
    elsewhere, in_settings = set(problem.system.names), set[str]()
    for series in problem.measurements:
        elsewhere |= series.names - series.setting.names | series.mean.names
        (elsewhere if series.noise == "binomial" else in_settings).update(series.setting.names)
    found = in_settings - elsewhere
    return np.array([x.kind != "count" and x.variable in found for x in problem.unknowns.items])


def is_separable(problem: Problem) -> bool:
    """Whether the settings of the noise are free of the state, and of unknowns of the means."""
    pairs = zip(problem.unknowns.items, noise_only(problem), strict=True)
    of_means = {item.variable for item, own in pairs if not own}
    constants = problem.system.parameters.keys() - of_means
    return all(x.setting.names <= constants | x.inputs.keys() for x in problem.measurements)


class LeastSquares:
    """The `Search` for the ODE. Beyond `approach`, the problem must be separable."""

    precision = 1e-3

    def __init__(self, likelihood: OdeLikelihood, bounds: Bounds) -> None:
        self.likelihood, self.scale = likelihood, BoxScale(bounds)
        self._of_noise = noise_only(likelihood.problem)
        self._of_means = ~self._of_noise
        self.freedom = max(len(likelihood.data) - int(self._of_means.sum()), 1)
        # Values other than counts may be negative or tiny, and are compressed by arcsinh.
        data, pairs = likelihood.data, zip(likelihood.noises, likelihood.series, strict=True)
        self._knees = np.zeros(len(data))
        for noise, part in pairs:
            if not noise.of_counts:
                self._knees[part] = np.abs(data[part]).max(initial=0) / 10 or 1
        self._compressed_data = self._compress(data)[0]

    def predict(self, point: Floats, slack: float = 1) -> Prediction:
        """Return the prediction, with derivatives by the coordinates of `point`."""
        mean, setting, slopes = self.likelihood.predict(self.scale.values(point), slack)
        return Prediction(
            mean, setting, slopes * np.where(self._of_means, self.scale.slopes(point), 0)
        )

    # Step 1

    def _compress(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the values on a scale like that of logarithms, and its derivative."""
        compressed, slopes = np.log1p(values), 1 / (1 + values)
        if (other := self._knees > 0).any():
            compressed[other] = np.arcsinh(values[other] / self._knees[other])
            slopes[other] = 1 / np.hypot(values[other], self._knees[other])
        return compressed, slopes

    def _log_residuals(self, prediction: Prediction) -> tuple[Floats, Floats]:
        compressed, slopes = self._compress(prediction.mean)
        return compressed - self._compressed_data, slopes

    def _misfit(self, point: Floats) -> float:
        try:
            values = self.scale.values(point)
            residuals = self._log_residuals(self.likelihood.predict(values, _ROUGH, slopes=False))
        except SimulationError:
            return np.inf
        return float(np.nan_to_num(np.sum(residuals[0] ** 2), nan=np.inf))

    def _other_starts(self) -> list[Floats]:
        """Return points around the first, with one unknown or all changed, the best first."""
        kinds = np.array([item.kind for item in self.likelihood.problem.unknowns.items])
        steps = np.log(_OTHER_START) * np.eye(len(kinds))[self._of_means & (kinds != "reporting")]
        if len(steps) > 1:
            steps = np.vstack([steps, steps.sum(axis=0)])
        starts = np.vstack([steps, -steps]).clip(self.scale.lowest, self.scale.highest)
        return sorted(starts, key=self._misfit)

    def approach(self) -> list[Floats]:
        """Return points near the best optima, however unlike the data the first curve may be."""
        origin, count = np.zeros(len(self._of_means)), int(self._of_means.sum())
        try:
            self.predict(origin, _ROUGH)
        except SimulationError as error:
            raise SimulationError(
                f"the model cannot be solved at its first values: {error}"
            ) from None
        cost, point = self._descend(self._log_residuals, origin, self._of_means, _ROUGH)
        ends = [(cost, point)]

        # With two unknowns, a curve that explains 90% of the variance is seldom a false optimum.
        # Within a factor of 2 of the first values it is accepted; further off, once confirmed.
        total = len(self._compressed_data) * self._compressed_data.var()
        plausible = count <= 2 and 2 * cost < 0.1 * total
        if count == 0 or (plausible and np.abs(point).max() < np.log(2)):
            return [point]
        for start in self._other_starts()[: min(2 * count - 1, _MOST_OTHER_STARTS)]:
            cost, point = self._descend(self._log_residuals, start, self._of_means, _ROUGH)
            if not any(np.isclose(cost, other, rtol=0.01, atol=1e-6) for other, _ in ends):
                ends.append((cost, point))
            elif plausible and len(ends) == 1:
                break
        least = min(cost for cost, _ in ends)
        return [point for cost, point in ends if cost <= 2 * least]

    def _descend(
        self, residuals: _Residuals, start: Floats, free: np.ndarray, slack: float
    ) -> tuple[float, Floats]:
        """Return the least half sum of squares that Gauss-Newton steps reach, and where."""
        from scipy.optimize import least_squares

        lowest, highest = self.scale.lowest[free], self.scale.highest[free]
        margin = np.minimum(_SHORT, (highest - lowest) / 4)
        start = start.copy()
        start[free] = start[free].clip(lowest + margin, highest - margin)
        room = lowest - start[free], highest - start[free]

        def moved(move: Floats | tuple[float, ...]) -> Floats:
            point = start.copy()
            point[free] += move
            return point

        @functools.lru_cache(maxsize=4)
        def evaluate(move: tuple[float, ...]) -> tuple[Floats, Floats]:
            point = moved(move)
            with contextlib.suppress(SimulationError):
                if (np.abs(point[free & self.scale.logarithmic]) < _FARTHEST).all():
                    prediction = self.predict(point, slack)
                    values, weights = residuals(prediction)
                    if np.isfinite(jacobian := weights[:, None] * prediction.slopes[:, free]).all():
                        return values, jacobian
            return np.full(len(self.likelihood.data), np.inf), np.empty(0)  # Shortens the step.

        origin = np.zeros(len(margin))  # From 0, SciPy's first step is at most 1 long.
        if not free.any() or not np.isfinite(evaluate(tuple(origin))[0]).all():
            return np.inf, start

        def residuals_at(move: Floats) -> Floats:
            return evaluate(tuple(move))[0]

        def jacobian_at(move: Floats) -> Floats:
            return evaluate(tuple(move))[1]

        rough = slack == _ROUGH
        found = least_squares(
            residuals_at,
            origin,
            jacobian_at,
            bounds=room,
            ftol=1e-2 if rough else 1e-8,
            xtol=1e-2 if rough else 1e-5,
            max_nfev=_MOST_SOLUTIONS,
        )
        if rough:
            return found.cost, moved(found.x)
        # The solver's error hides the gain of the last small step, but not its direction.
        values, jacobian = evaluate(tuple(found.x))
        last = found.x + np.linalg.lstsq(jacobian, -values, rcond=1e-7)[0]
        safe = (np.abs(last - found.x) < _SHORT) & (room[0] < last) & (last < room[1])
        return found.cost, moved(last if safe.all() else found.x)

    # Step 2

    def deviance_residuals(self, prediction: Prediction) -> tuple[Floats, Floats]:
        """Return the deviance residuals, and their derivatives by the means."""
        likelihood, (mean, setting, _) = self.likelihood, prediction
        spread = np.sqrt(likelihood.variance(prediction))
        pearson = (mean - likelihood.data) / spread
        half = likelihood.each(lambda noise: noise.half_deviance, likelihood.data, mean, setting)
        # Close to the mean the two residuals agree, and the deviance loses its digits.
        close = (np.abs(mean - likelihood.data) <= 1e-6 * np.abs(mean)) | (half <= 0)
        values = np.where(close, pearson, np.sign(pearson) * np.sqrt(2 * half))
        return values, np.where(close, 1, pearson / values) / spread

    def _refine(self, point: Floats, free: np.ndarray) -> tuple[Floats, float]:
        """Return the maximum that lies near `point`, and its log-likelihood."""
        point = self._improve_noise(point, free, _ROUGH)
        for _ in range(_MOST_ROUNDS):
            _, before = self._descend(self.deviance_residuals, point, free & self._of_means, _CLOSE)
            point = self._improve_noise(before, free, 1)
            if ((point == before) | (np.abs(point - before) < 1e-4)).all():
                break
        return point, self.likelihood.log_density(self.predict(point))

    # Step 3

    def _along(self, point: Floats, k: int, slack: float = 1) -> Callable[[float], float]:
        """Return the log-likelihood as a function of one coordinate that only sets the noise."""

        def log_likelihood(x: float) -> float:
            values = self.scale.values(np.where(np.arange(len(point)) == k, x, point))
            try:
                return self.likelihood.log_density(
                    self.likelihood.predict(values, slack, slopes=False)
                )
            except SimulationError:
                return -np.inf

        return log_likelihood

    def _noise_range(self, point: Floats, k: int, slack: float = 1) -> tuple[float, float]:
        """Return the coordinates between which an unknown of the noise is sought."""
        ends = np.array([-_FARTHEST, _FARTHEST])
        if self._may_be_poisson(k):
            largest = max(self.predict(point, slack).mean.max(), 1)
            ends = np.log(
                np.array([_LEAST_SIZE, _POISSON_SIZE * largest]) / self.scale.bounds.first[k]
            )
        low, high = ends.clip(self.scale.lowest[k], self.scale.highest[k])
        return low, high

    def _may_be_poisson(self, k: int) -> bool:
        is_size = self.likelihood.problem.unknowns.items[k].kind == "size"
        return is_size and self.scale.highest[k] == np.inf

    def _improve_noise(self, point: Floats, free: np.ndarray, slack: float) -> Floats:
        from scipy.optimize import minimize_scalar

        point = point.copy()
        for k in np.flatnonzero(free & self._of_noise).tolist():
            along, (low, high) = self._along(point, k, slack), self._noise_range(point, k, slack)
            centre, reach = point[k], 1.0
            if slack == _ROUGH or centre == np.inf:  # Far out, it is too flat to search.
                grid, reach = np.linspace(low, high, 11, retstep=True)
                centre = max(grid, key=along)
            centre = min(max(centre, low), high)
            found = minimize_scalar(
                lambda x, along=along: -along(x),
                bounds=(max(centre - reach, low), min(centre + reach, high)),
                method="bounded",
                options={"xatol": 0.01 if slack == _ROUGH else 1e-6},
            )
            point[k] = found.x
            if self._may_be_poisson(k) and (
                found.x > high - np.log(2) or along(np.inf) >= -found.fun
            ):
                point[k] = np.inf
        return point

    # The result

    def maximize(self) -> Optimum:
        """Search from the first values."""
        optima, cause = [], ""
        for start in self.approach():
            try:
                optima.append(self._refine(start, np.ones(len(start), dtype=bool)))
            except SimulationError as error:  # The finer solution may fail where the rough did not.
                cause = str(error)
        if not optima:
            raise SimulationError(
                f"the model cannot be solved near the best values: {cause}; try other first ones"
            )
        point, log_likelihood = max(optima, key=lambda optimum: optimum[1])

        prediction = self.predict(point)
        spread = np.sqrt(self.likelihood.variance(prediction))
        design = prediction.slopes / spread[:, None]  # The Fisher information is design.T @ design.
        score = design.T @ ((self.likelihood.data - prediction.mean) / spread)
        covariance, vague = self._covariance(point, design)
        # What is left to gain is measured against the misfit that remains.
        misfit = np.sum(self.deviance_residuals(prediction)[0] ** 2) / self.freedom
        converged = self._gain_left(point, design, score) < 1e-3 * max(misfit, 1)
        return Optimum(point, log_likelihood, covariance, vague, bool(converged))

    def maximize_others(
        self, start: Floats, fixed: int, covariance: Floats
    ) -> tuple[Floats, float]:
        """Return the best point with one coordinate fixed, and its log-likelihood."""
        try:
            return self._refine(start, np.arange(len(start)) != fixed)
        except SimulationError:
            return start, -np.inf

    def _covariance(self, point: Floats, design: Floats) -> tuple[Floats, np.ndarray]:
        """Invert the information where it is firm. Return that, and which unknowns are vague."""
        size = len(point)
        padded = np.vstack([design, np.zeros((size, size))])  # So that there is an axis for each.
        _, strengths, axes = np.linalg.svd(padded, full_matrices=False)
        firm = strengths > max(1e-7 * strengths[0], 1e-6)  # The rest may be the solver's error.
        factor = axes[firm] / strengths[firm, None]
        covariance = factor.T @ factor
        vague = np.linalg.norm(axes[~firm], axis=0) > 1e-3
        for k in np.flatnonzero(self._of_noise & np.isfinite(point)).tolist():
            along, h = self._along(point, k), 0.01
            curvature = (2 * along(point[k]) - along(point[k] - h) - along(point[k] + h)) / h**2
            vague[k] = not curvature > 0
            covariance[k, k] = 0 if vague[k] else 1 / curvature
        return covariance, vague | (self.scale.logarithmic & (np.diag(covariance) > VAGUEST**2))

    def _gain_left(self, point: Floats, design: Floats, score: Floats) -> float:
        """Return the log-likelihood that one more Gauss-Newton step would gain."""
        held = np.where(score > 0, self.scale.highest - point, point - self.scale.lowest) < 1e-6
        free = self._of_means & ~held
        # The ridge limits the step to about 1, so a parameter that tends to 0 has nothing to gain.
        ridged = np.vstack([design[:, free], np.eye(int(free.sum()))])
        _, strengths, axes = np.linalg.svd(ridged, full_matrices=False)
        return float(np.sum((axes @ score[free] / strengths) ** 2) / 2)

    def wald_ends(self, optimum: Optimum, level: float) -> Floats:
        """Return the ends of Wald intervals, or for the noise of likelihood-ratio ones."""
        from scipy.special import stdtrit

        factor = normal_quantile(level)
        if self._of_noise.any():
            # As in a regression, a variance that is estimated from the residuals widens them.
            student = -stdtrit(self.freedom, (1 - level) / 2)
            factor = student * np.sqrt(len(self.likelihood.data) / self.freedom)
        ends = optimum.ends(factor)
        for k in np.flatnonzero(self._of_noise).tolist():
            ends[:, k] = self._noise_ends(optimum.point, k, level)
        return ends

    def _noise_ends(self, point: Floats, k: int, level: float) -> tuple[float, float]:
        """Return the interval of an unknown of the noise, on which the means barely depend."""
        lowest, highest = self._noise_range(point, k)
        along = self._along(point, k)
        low, high = likelihood_interval(along, min(point[k], highest), level, (lowest, highest))
        return -np.inf if low == lowest else low, np.inf if high == highest else high
