"""Plain solutions of special cases of the age-of-infection model, and models to try."""

import bisect
import itertools

import numpy as np
from scipy import integrate, linalg, stats

import epipy as ep


def peaked(share):
    """A profile of mean 1."""
    return 12 * share * (1 - share) ** 2


def erlang(shape, mean):
    return stats.gamma(shape, scale=mean / shape)


def sampled_curves(count, rng, ages):
    """Return curves of infectivity and susceptibility in which long infections protect longer."""
    latent, period, final = np.random.default_rng(rng).uniform(0.2, 1, (3, count, 1))
    infectivity = peaked(np.clip((ages - latent) / (2 * period), 0, 1)) * 2
    susceptibility = final * np.clip((ages - latent - 2 * period) / (3 * period), 0, 1)
    return infectivity, susceptibility


def variants():
    """Return a model for each way to describe an infection."""
    ages = np.linspace(0, 6, 25)
    lockdown = ep.Schedule([0, 2.37, 4.1], [2.6, 0.7, 3])
    ramp = ep.Schedule([1, 3.3, 9], [3, 0, 4], kind="linear")
    own = {"I": sampled_curves(3, 2, ages), "R": (np.zeros(25), ages / 6)}
    return {
        "profile": ep.InfectionAge(2.5, erlang(3, 1), erlang(2, 0.5), infectivity=peaked),
        "superspreading": ep.InfectionAge(2.2, stats.lognorm(0.5), amplitude=erlang(0.5, 1)),
        "constant": ep.InfectionAge(lockdown, 1.13, 0.41, 1.77, lambda share: 1 + (share < 0.3)),
        "sis": ep.InfectionAge(ramp, stats.uniform(0.5, 1), immune=0),
        "gradual": ep.InfectionAge(
            3, erlang(2, 1), infectivity=peaked, susceptibility=lambda age: -np.expm1(-age)
        ),
        "discrete": ep.InfectionAge(
            1.5,
            stats.binom(3, 0.5),
            stats.uniform(0.2, 0.5),
            stats.bernoulli(0.5),
            peaked,
            lambda age: 0.3 + 0.5 * (age > 1.27),
            initial_periods={"E": 0.77, "I": stats.expon(), "R": erlang(2, 3)},
        ),
        "curves": ep.InfectionAge.from_curves(ages, *sampled_curves(12, 1, ages)),
        "own curves": ep.InfectionAge.from_curves(
            ages, *sampled_curves(5, 3, ages), beta=ramp, initial_curves=own
        ),
        "curves for life": ep.InfectionAge.from_curves([0, 1, 1.5], [[3, 1, 1], [1, 2, 0]]),
    }


def mixed_state(model, size):
    """Return a state with people in every compartment."""
    state = dict.fromkeys(model.compartments[1:], size // 20)
    return {"S": size - sum(state.values()), **state}


def staged_odes(beta, stages, initial, times):
    """Solve SEIRS in which `stages` gives each of E, I and R a number of stages and a mean."""
    names = np.array(["S", *(c for c, (count, _) in stages.items() for _ in range(count))])
    rates = np.array([0, *(count / mean for count, mean in stages.values() for _ in range(count))])
    start = np.zeros(len(names))
    for c, amount in initial.items():
        start[np.argmax(names == c)] = amount

    def drift(t, x):
        leaving = rates * x
        leaving[0] = beta * x[0] * x[names == "I"].sum() / start.sum()
        return np.roll(leaving, 1) - leaving

    span = times[0], times[-1]
    x = integrate.solve_ivp(drift, span, start, "DOP853", times, rtol=1e-11, atol=1e-30).y
    return {c: x[names == c].sum(axis=0) for c in ("S", *stages)}


def delay_equations(beta, latent, infectious, immune, initial, times):
    """Solve SEIRS for fractions by the method of steps. Periods are lists of equally likely values.

    `beta` is a step Schedule, and no latent period is 0.
    """
    starts, pieces = [], []

    def infected(t):
        return pieces[bisect.bisect(starts, t) - 1](t)[0] if t > 0 else 0.0

    def state(t, now, total):
        # Jumps are read at `now`, which lies inside the step that holds t.
        def passed(*periods):
            flow = np.mean([infected(t - sum(p)) for p in itertools.product(*periods)])
            for k, c in enumerate("EIR"[: len(periods)]):
                flow += initial[c] * np.mean(
                    [sum(p) <= now for p in itertools.product(*periods[k:])]
                )
            return flow

        onset, recovered = passed(latent), passed(latent, infectious)
        waned = passed(latent, infectious, immune)
        entered = np.array([waned, total, onset, recovered])
        return np.array([initial[c] for c in "SEIR"]) + entered - np.roll(entered, -1)

    lags = [sum(p) for p in itertools.product([0, *latent], [0, *infectious], [0, *immune])]
    edges = np.add.outer(np.add.outer(lags, lags), beta.times).ravel()
    edges = np.unique(np.append(edges, np.arange(0, times[-1], 0.9 * min(latent))).round(12))
    total = 0.0
    for start, end in itertools.pairwise([*edges[edges < times[-1]], times[-1]]):
        middle = (start + end) / 2

        def drift(t, y, middle=middle):
            s, _, i, _ = state(t, middle, y[0])
            return [beta(middle) * s * i]

        piece = integrate.solve_ivp(
            drift, (start, end), [total], rtol=1e-10, atol=1e-12, dense_output=True
        )
        starts.append(start)
        pieces.append(piece.sol)
        total = piece.y[0, -1]
    return dict(zip("SEIR", np.array([state(t, t, infected(t)) for t in times]).T, strict=True))


def markov_distribution(initial, transitions, time):
    """Return the states of a small chain, and their distribution at `time`.

    `transitions(state)` lists (source, target, rate), by the indices of compartments.
    """
    size = sum(initial)
    states = [s for s in itertools.product(range(size + 1), repeat=len(initial)) if sum(s) == size]
    generator = np.zeros((len(states), len(states)))
    for row, state in enumerate(states):
        for source, target, rate in transitions(state):
            if rate:
                after = tuple(x - (c == source) + (c == target) for c, x in enumerate(state))
                generator[row, states.index(after)] += rate
                generator[row, row] -= rate
    return states, linalg.expm(generator * time)[states.index(initial)]
