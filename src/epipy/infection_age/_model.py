"""The public model."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, Unpack

from numpy.typing import ArrayLike

from epipy._ensemble import Job, RunOptions, run_options
from epipy._results import Result
from epipy._utils import Clock, Immutable, Stored, read_times
from epipy._utils import validation as check
from epipy.compartments import Schedule
from epipy.infection_age import _theory, _volterra
from epipy.infection_age._curves import LARGEST
from epipy.infection_age._natural_history import NaturalHistory
from epipy.infection_age._periods import Periods, Tabulated
from epipy.infection_age._sampled_curves import SampledCurves
from epipy.infection_age._simulation import Simulation


class InfectionAge(Stored, Immutable):
    """An epidemic whose infectivity and susceptibility depend on the time since infection.

    The force of infection is the mean infectivity of the whole population. Each person is infected
    at that rate times their susceptibility, and then draws new, independent periods. A period is a
    number or a frozen `scipy.stats` distribution. See `from_curves` for the general form.

    Parameters
    ----------
    beta : float or Schedule
        The rate of contacts of an infectious person.
    infectious : float or distribution
        The time in I.
    latent : float or distribution, optional
        The time in E, before I. Without it there is no E.
    immune : float or distribution, optional
        The time of full immunity after recovery. Without `susceptibility`, people then go from R
        to S; 0 gives SIS. With neither, immunity is for life.
    infectivity : callable, optional
        A function of the elapsed share of the infectious period, from 0 to 1, which multiplies
        `beta`. It is not normalised.
    susceptibility : callable, optional
        A function of the time since recovery, or since `immune` ended, with values in [0, 1].
        With it, people stay in R until they are infected again, and S holds the never infected.
    amplitude : float or distribution, optional
        A factor of infectivity that each infection draws: superspreading.
    initial_periods : mapping, optional
        For "E", "I" or "R", the period of those who start there, in place of `latent`,
        `infectious` or `immune`. By default they have just entered their compartment.

    Attributes
    ----------
    beta : float or Schedule
    compartments : tuple of str

    Notes
    -----
    Each function is tabulated once, to about 1e-7 of its highest value, and may jump. A feature
    narrower than 0.1% of the infectious period, or for `susceptibility` 1% of its argument, may be
    missed. `susceptibility` is read up to 1e10 infectious periods, and is constant after that.

    References
    ----------
    Forien, Pang and Pardoux (2021), SIAM Journal on Applied Mathematics 81, 1893-1930.

    Forien, Pang, Pardoux and Zotsa Ngoufack (2025), Annals of Applied Probability 35, 2175-2216.

    Examples
    --------
    >>> from scipy import stats
    >>> model = ep.InfectionAge(2, stats.gamma(3, scale=1 / 3))
    >>> model.solve({"S": 0.99, "I": 0.01}, [0, 2, 4, 8])["S"].round(4)
    array([0.99  , 0.802 , 0.3552, 0.2024])
    >>> model.simulate({"S": 990, "I": 10}, range(9), runs=100, rng=1)["I"].shape
    (100, 9)
    """

    def __init__(
        self,
        beta: float | Schedule,
        infectious: Any,
        latent: Any = None,
        immune: Any = None,
        infectivity: Callable[[Any], Any] | None = None,
        susceptibility: Callable[[Any], Any] | None = None,
        *,
        amplitude: Any = None,
        initial_periods: Mapping[str, Any] | None = None,
    ) -> None:
        history = Periods(
            infectious, latent, immune, infectivity, susceptibility, amplitude, initial_periods
        )
        self._build(beta, history)

    @classmethod
    def from_curves(
        cls,
        ages: ArrayLike,
        infectivity: ArrayLike,
        susceptibility: ArrayLike | None = None,
        *,
        beta: float | Schedule = 1.0,
        initial_curves: Mapping[str, tuple[ArrayLike, ArrayLike | None]] | None = None,
    ) -> InfectionAge:
        """Return the model in which each infection draws one pair from a sample of curves.

        Curves are linear between the ages. After the last age, infectivity is 0 and susceptibility
        keeps its last value. A person is in E until their infectivity leaves 0, in I until it is
        back at 0 for good, and then in R until infected again. Susceptibility counts from recovery.

        Parameters
        ----------
        ages : array_like
            Increasing times since infection, from 0.
        infectivity : array_like
            Shape (curves, ages); not negative.
        susceptibility : array_like, optional
            The same shape, within [0, 1], and 0 up to the last age at which the paired infectivity
            is positive. By default immunity is for life.
        beta : float or Schedule, optional
            A factor of all infectivity.
        initial_curves : mapping, optional
            For "E", "I" or "R", a pair ``(infectivity, susceptibility)`` of samples on the same
            ages, from which those who start there draw instead. Either way, they start at the age
            at which their curve enters that compartment.

        Returns
        -------
        InfectionAge

        Examples
        --------
        >>> infectivity = [[0, 2, 0, 0], [0, 1, 2, 0]]
        >>> susceptibility = [[0, 0, 0, 1], [0, 0, 0, 0.5]]
        >>> model = ep.InfectionAge.from_curves([0, 1, 2, 3], infectivity, susceptibility)
        >>> model.r0(), model.endemic_threshold()
        (2.5, 1.5)
        """
        model = cls.__new__(cls)
        model._build(beta, SampledCurves(ages, infectivity, susceptibility, initial_curves))
        return model

    def _build(self, beta: Any, history: NaturalHistory) -> None:
        self.beta: float | Schedule
        if isinstance(beta, Schedule):
            check.reals("the values of beta", beta.values, low=0, high=LARGEST)
            self.beta = beta
        else:
            self.beta = check.real("beta", beta, low=0, high=LARGEST)
        self._history, self.compartments = history, history.compartments
        self._freeze()

    def _fields(self) -> dict[str, Any]:
        return {"beta": self.beta, **self._history.arguments}

    @classmethod
    def _from_fields(cls, fields: dict[str, Any]) -> InfectionAge:
        if "ages" in fields:
            return cls.from_curves(**fields)
        tables: dict[str, Any] = {
            name: Tabulated(**fields[name])
            for name in ("infectivity", "susceptibility")
            if fields[name] is not None
        }
        return cls(**(fields | tables))

    def __repr__(self) -> str:
        if isinstance(self._history, SampledCurves):
            return f"InfectionAge.from_curves({self._history.text}, beta={self.beta!r})"
        return f"InfectionAge(beta={self.beta!r}, {self._history.text})"

    def _parameters(self) -> dict[str, Any]:
        return {"beta": self.beta, **self._history.parameters}

    def _job(
        self, initial: Mapping[str, int], times: ArrayLike, *, individuals: Any = False
    ) -> Job:
        return Simulation(self._history, self.beta, initial, times, individuals).job()

    @run_options
    def simulate(
        self,
        initial: Mapping[str, int],
        times: ArrayLike,
        *,
        individuals: bool | ArrayLike = False,
        **options: Unpack[RunOptions],
    ) -> Result:
        """Return exact random runs, person by person.

        Parameters
        ----------
        initial : mapping
            The number of people in each compartment at ``times[0]``; under 2**31 in all.
        times : array_like
            Increasing output times or dates.
        individuals : bool or sequence of int, optional
            The people to follow, or True for everyone. They are numbered from 0 in the order of
            `compartments`, so those who start in S come first. The runs stay the same.
        {run_options}

        Returns
        -------
        Result
            The compartments; "force_of_infection"; and "susceptibility", the mean over everyone.
            Incidence has "infection" and "recovery", "onset" with E, and "waning" if people go
            from R to S. With `individuals` there are four arrays of shape (runs, times, people):
            "infections", their number since the start; "last_infection", the exact time of the
            latest, or NaN; "individual_infectivity", with beta; and "individual_susceptibility".

        References
        ----------
        Lewis and Shedler (1979), Naval Research Logistics Quarterly 26, 403-413: thinning.
        """
        simulation = Simulation(self._history, self.beta, initial, times, individuals)
        return simulation.run(self._parameters(), options)

    def solve(
        self,
        initial: Mapping[str, float],
        times: ArrayLike,
        *,
        rtol: float = 1e-5,
        step: float | None = None,
    ) -> Result:
        """Return the large-population limit, by solving its Volterra integral equations.

        Parameters
        ----------
        initial : mapping
            The amount in each compartment at ``times[0]``, as counts or fractions.
        times : array_like
            Increasing output times or dates; at most 2,000,000.
        rtol : float, optional
            The error to aim for, from 1e-7 up, as a share of the highest value of each series.
            The step is halved, and the results extrapolated, until they change by less.
        step : float, optional
            Solve just once instead, with no step longer than this. The error is of order step².

        Returns
        -------
        Result
            The same series as `simulate`; compartments and incidence in the units of `initial`.

        Raises
        ------
        SimulationError
            If one pass would take more than 2,000,000 steps, or sums of more than 1e10 terms.

        References
        ----------
        Kermack and McKendrick (1927), Proceedings of the Royal Society A 115, 700-721.
        """
        state = check.state_amounts(initial, self.compartments)
        check.real("the population in initial", sum(state.tolist()), high=1e290)
        rtol = check.real("rtol", rtol, low=1e-7, high=1)
        step = None if step is None else check.real("step", step, positive=True)
        grid, clock = read_times(times)
        return _volterra.solve(
            self._history, self.beta, state, grid, clock, step, rtol, self._parameters()
        )

    def _beta_at(self, time: Any, method: str) -> float:
        if time is not None:
            clock = Clock.starting("time", time)
            time = check.real("time", clock.read("time", time))
        if not isinstance(self.beta, Schedule):
            return self.beta
        if time is None:
            first = self.beta._clock.show(0)
            example = first if self.beta._clock.origin is None else repr(first)
            raise ValueError(
                f"beta changes over time; say when to read it, as in {method}(time={example})"
            )
        return float(self.beta._on(clock, "beta")(time))

    def r0(self, *, time: Any = None) -> float:
        """Return the basic reproduction number: the mean integral of a case's infectivity.

        Parameters
        ----------
        time : float or date, optional
            When to read `beta`, which is then held constant; needed if it is a `Schedule`.

        Returns
        -------
        float
        """
        return _theory.reproduction_number(self._history, self._beta_at(time, "r0"))

    def growth_rate(self, *, time: Any = None) -> float:
        """Return the exponential rate at which cases grow while everyone is susceptible.

        Parameters
        ----------
        time : float or date, optional
            When to read `beta`, which is then held constant; needed if it is a `Schedule`.

        Returns
        -------
        float
            Negative if R0 < 1.

        Raises
        ------
        ValueError
            If R0 is 0, or is below 1 and the decline is set by a long tail of a period.

        References
        ----------
        Wallinga and Lipsitch (2007), Proceedings of the Royal Society B 274, 599-604.

        Examples
        --------
        >>> from scipy import stats
        >>> round(ep.InfectionAge(0.5, stats.expon(scale=5)).growth_rate(), 6)
        0.3
        """
        return _theory.growth_rate(self._history, self._beta_at(time, "growth_rate"))

    def endemic_threshold(self) -> float:
        """Return the value that R0 must exceed for the infection to persist.

        Returns
        -------
        float
            The mean of 1 / (final susceptibility); infinite if anyone stays immune for life.
        """
        return _theory.endemic_threshold(self._history)

    def equilibrium(self, *, time: Any = None) -> dict[str, float]:
        """Return the endemic state of the limit, which need not be stable.

        Parameters
        ----------
        time : float or date, optional
            When to read `beta`, which is then held constant; needed if it is a `Schedule`.

        Returns
        -------
        dict
            The fraction in each compartment, "force_of_infection" and "susceptibility". Unless R0
            exceeds `endemic_threshold`, this is the state in which everyone is in S.

        Raises
        ------
        ValueError
            If immunity wanes and the mean infectious period is infinite.

        Examples
        --------
        >>> model = ep.InfectionAge(3, 1, susceptibility=lambda age: min(age / 10, 1))
        >>> round(model.equilibrium()["I"], 6)
        0.139394
        """
        return _theory.equilibrium(self._history, self._beta_at(time, "equilibrium"))
