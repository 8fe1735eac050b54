"""The result of Markov chain Monte Carlo."""

from __future__ import annotations

import importlib
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from epipy._utils import Floats, Immutable, Ints, Stored
from epipy._utils import validation as check
from epipy.inference._forecast import Draw, Forecasting
from epipy.inference._input import confidence_level
from epipy.inference._likelihood import Method, recall
from epipy.inference._mcmc.diagnostics import bulk_size, mean_error, r_hat, tail_size
from epipy.inference._problem import Problem

if TYPE_CHECKING:
    import pandas as pd


#: The limits that Vehtari et al. advise: for R-hat, and for the effective draws of each chain.
_LARGEST_R_HAT, _FEWEST_EFFECTIVE = 1.01, 100

#: The few particles that suit a chain would give a forecast too few distinct states.
_FEWEST_PARTICLES = 1000


class Posterior(Stored, Immutable, Forecasting):
    """The result of `sample`; the constructor is not public. It prints as a summary.

    Attributes
    ----------
    draws : dict
        For each number that was estimated, an array (chains, draws).
    log_likelihood : ndarray
        The log-likelihood of each draw, or with particles its estimate.
    r_hat : dict
        The rank-normalised split R-hat of each [1]_, which should be below 1.01.
    ess, ess_tail : dict
        The effective sample size of each: for the bulk, and for the 5% and 95% quantiles.
    acceptance, thin : ndarray
        For each chain, the share of its proposals that it accepted, and its steps for each draw.
    problems : tuple of str
        Why the draws should not be trusted; empty if all is well.

    References
    ----------
    .. [1] A. Vehtari, A. Gelman, D. Simpson, B. Carpenter and P.-C. Bürkner, "Rank-normalization,
       folding, and localization: an improved R-hat for assessing convergence of MCMC", Bayesian
       Analysis 16, 667-718, 2021.
    """

    def __init__(
        self,
        *,
        draws: dict[str, Floats],
        log_likelihood: Floats,
        acceptance: Floats,
        thin: Ints,
        data_problems: Sequence[str],
        call: Mapping[str, Any],
    ) -> None:
        self.draws, self.log_likelihood = draws, log_likelihood
        self.acceptance, self.thin = acceptance, thin
        self._data_problems, self._call = tuple(data_problems), call
        self.r_hat = {name: r_hat(x) for name, x in draws.items()}
        self.ess = {name: bulk_size(x) for name, x in draws.items()}
        self.ess_tail = {name: tail_size(x) for name, x in draws.items()}
        self.problems = (*self._chain_problems(), *data_problems)
        for values in draws.values():
            values.flags.writeable = False
        self._freeze()

    def _fields(self) -> dict[str, Any]:
        fields = {x: getattr(self, x) for x in ("draws", "log_likelihood", "acceptance", "thin")}
        return fields | {"data_problems": self._data_problems, "call": self._call}

    def _chain_problems(self) -> Iterator[str]:
        mend = "use more draws and a longer warmup"
        if self._call["likelihood"] == "particles":
            mend += f", or more than {self._call['particles']:,} particles"
        if not self.acceptance.all():
            yield f"a chain never moved; {mend}"
        if apart := {name: x for name, x in self.r_hat.items() if x > _LARGEST_R_HAT}:
            yield (
                f"the chains have not converged: R-hat of {check.listing(apart)} is up to "
                f"{max(apart.values()):.3f}, above {_LARGEST_R_HAT}; {mend}"
            )
        wanted = _FEWEST_EFFECTIVE * len(self.acceptance)
        sizes = {name: min(self.ess[name], self.ess_tail[name]) for name in self.draws}
        if few := {name: x for name, x in sizes.items() if x < wanted}:
            yield (
                f"the effective sample size of {check.listing(few)} is as low as "
                f"{min(few.values()):.0f}, below {wanted:,}; {mend}"
            )

    def __repr__(self) -> str:
        width, (chains, draws) = max(map(len, self.draws)), self.log_likelihood.shape
        lines = [
            f"Posterior from {chains:,} chains of {draws:,} draws",
            f"  {'':{width}}  {'mean':>10}   {'95% interval':<22} {'R-hat':>6} {'ESS':>7}",
        ]
        for name, row in self.summary().iterrows():
            interval = f"{row['low']:.4g} to {row['high']:.4g}"
            lines.append(
                f"  {name:{width}}  {row['mean']:>10.4g}   {interval:<22} {row['r_hat']:>6.3f} "
                f"{row['ess']:>7,.0f}"
            )
        return "\n".join(lines + [f"  Warning: {problem}" for problem in self.problems])

    def summary(self, *, level: float = 0.95) -> pd.DataFrame:
        """Return a table with a row for each number that was estimated.

        Parameters
        ----------
        level : float, optional
            The probability of the central credible intervals.

        Returns
        -------
        pandas.DataFrame
            The columns are ``mean``, ``std``, ``low``, ``median``, ``high``, ``r_hat``, ``ess``,
            ``ess_tail``, and ``mcse``, the Monte Carlo standard error of the mean.
        """
        tail, draws = (1 - confidence_level(level)) / 2, self.to_pandas()
        table = draws.quantile([tail, 0.5, 1 - tail]).set_axis(["low", "median", "high"]).T
        table.insert(0, "std", draws.std())
        table.insert(0, "mean", draws.mean())
        errors = {name: mean_error(x) for name, x in self.draws.items()}
        extra = {"r_hat": self.r_hat, "ess": self.ess, "ess_tail": self.ess_tail, "mcse": errors}
        return table.assign(**{name: list(x.values()) for name, x in extra.items()})

    def to_pandas(self) -> pd.DataFrame:
        """Return the draws as a table.

        Returns
        -------
        pandas.DataFrame
            A column for each name, indexed by ``chain`` and ``draw``.
        """
        import pandas as pd

        ranges = [range(size) for size in self.log_likelihood.shape]
        index = pd.MultiIndex.from_product(ranges, names=["chain", "draw"])
        return pd.DataFrame({name: x.ravel() for name, x in self.draws.items()}, index)

    def to_arviz(self) -> Any:
        """Return the draws for ArviZ, which this needs.

        Returns
        -------
        arviz.InferenceData
            With ArviZ 1.0 or later, an `xarray.DataTree`. The group ``sample_stats`` has the
            ``total_log_likelihood`` of each draw.
        """
        arviz = importlib.import_module("arviz")
        groups = {
            "posterior": {name: x.copy() for name, x in self.draws.items()},
            "sample_stats": {"total_log_likelihood": self.log_likelihood.copy()},
        }
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(**groups)
        return arviz.from_dict(groups)

    def _parameter_draws(self) -> tuple[Problem, Method, Draw]:
        problem, how = recall(self._call)
        if how.particles is not None:
            how = how._replace(particles=max(how.particles, _FEWEST_PARTICLES))
        rows = np.column_stack([x.ravel() for x in self.draws.values()])

        def draw(generator: np.random.Generator) -> Floats:
            return rows[generator.integers(len(rows))]

        return problem, how, draw

    def plot(
        self,
        names: str | Sequence[str] | None = None,
        *,
        kind: Literal["traces", "pairs"] = "traces",
    ) -> np.ndarray:
        """Draw the chains, in a new figure.

        Parameters
        ----------
        names : str or sequence of str, optional
            What to draw; by default, all `draws`.
        kind : {"traces", "pairs"}, optional
            "traces" has a row for each name, with each chain's draws in order and their histogram.
            "pairs" has each name against each other, and histograms on the diagonal.

        Returns
        -------
        ndarray of matplotlib.axes.Axes
        """
        from epipy.inference._mcmc.plot import plot_pairs, plot_traces

        names = check.names("names", self.draws if names is None else names, self.draws)
        check.count("the number of names", len(names), low=1)
        traces = check.choice("kind", kind, ("traces", "pairs")) == "traces"
        return (plot_traces if traces else plot_pairs)({name: self.draws[name] for name in names})
