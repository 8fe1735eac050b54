"""The exact kernel for places and for many transitions, against master equations written out."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.sparse.linalg import expm_multiply

import epipy as ep
from oracles.markov import distribution_at, explore, generator
from support import assert_distribution, assert_keeps_promises, assert_mean, assert_stoppable

C = np.array([[3, 1, 0], [0.5, 2, 1], [0, 2, 0.5]])
SHARES = np.array([[0.6, 0.4, 0], [0.1, 0.7, 0.2], [0.5, 0, 0.5]])
SIZES, SEEDS = np.array([3, 4, 2]), np.array([1, 0, 1])


def sis(rate, **parameters):
    transitions = {"infection": ("S -> I", rate), "recovery": ("I -> S", "I")}
    return ep.Model(transitions, parameters=parameters)


def sis_jumps(force, sizes):
    """Return the jumps of the state (S..., I...), where each S is infected at ``force(I, t)``."""
    n = sizes.size
    steps = np.hstack([-np.eye(n, dtype=int), np.eye(n, dtype=int)])

    def jumps(state, t=0):
        s, i = np.reshape(state, (2, n))
        rates = s * np.broadcast_to(force(i.reshape(sizes.shape), t), sizes.shape).ravel()
        yield from ((tuple(state + steps[k]), rates[k]) for k in np.flatnonzero(s))
        yield from ((tuple(state - steps[k]), i[k]) for k in np.flatnonzero(i))

    return jumps


def chances_at(start, jumps, until):
    index = explore(start, jumps)
    chances = expm_multiply(until * generator(index, jumps), np.eye(len(index))[0])
    return index, np.maximum(chances, 0)


def assert_sis(model, force, sizes=SIZES, seeds=SEEDS, runs=30_000, solve=chances_at):
    start = (*(sizes - seeds).ravel(), *seeds.ravel())
    result = model.simulate({"S": sizes - seeds, "I": seeds}, [0, 1.5], runs=runs, rng=1)
    index, chances = solve(start, sis_jumps(force, sizes), 1.5)
    infected = result["I"][:, -1].reshape(runs, -1)
    states = np.array(list(index))[:, sizes.size :]
    assert_mean(infected.sum(axis=1), chances @ states.sum(axis=1), sigmas=3.5)
    codes = [np.ravel_multi_index(x.T, sizes.ravel() + 1) for x in (infected, states)]
    assert_distribution(codes[0], np.bincount(codes[1], chances))


# A constant in a source keeps the coupling within its band for several events, as large counts do.
FORCES = {
    "contact(I / N)": lambda i, t: C @ (i / SIZES),
    "max(contact(I + 40) - 40 * contact(1), 0)": lambda i, t: C @ i,
    "abs(contact(I - 1.5))": lambda i, t: np.abs(C @ (i - 1.5)),
    "(1 + sin(contact(I + 30)))": lambda i, t: 1 + np.sin(C @ (i + 30)),
    "2 / abs(total(I + 20) - 63.5)": lambda i, t: 2 / np.abs(i.sum() - 3.5),
    "(total(I + 50) - total(50))": lambda i, t: float(i.sum()),
    "(0.2 + 2 * (total(I + 30) < 94))": lambda i, t: 0.2 + 2 * (i.sum() < 4),
    "contact(contact(I + 9) / total(I + 90))": lambda i, t: C @ (C @ (i + 9) / (i.sum() + 270)),
    "(1 + cos(contact(contact(I + 200))))": lambda i, t: 1 + np.cos(C @ C @ (i + 200)),
}


@pytest.mark.parametrize("force", FORCES)
def test_couplings_of_any_form(force):
    links = {"contacts": C} if "contact" in force else {"places": range(3)}
    assert_sis(ep.Metapopulation(sis(f"S * {force}"), **links), FORCES[force])


def test_a_source_that_changes_in_time():
    sizes, seeds = np.ones(3, int), SEEDS
    model = ep.Metapopulation(sis("S * contact(I * (1 + sin(4 * t + I)))"), contacts=C)
    assert_sis(
        model, lambda i, t: C @ (i * (1 + np.sin(4 * t + i))), sizes, seeds, solve=distribution_at
    )


def test_sources_with_many_links():
    sizes, seeds = np.ones(8, int), np.eye(8, dtype=int)[0]
    links = np.random.default_rng(1).uniform(0.1, 1, (8, 8))
    model = ep.Metapopulation(sis("S * (1 + sin(contact(I + 30)))"), contacts=links)
    assert_sis(model, lambda i, t: 1 + np.sin(links @ (i + 30)), sizes, seeds)


def test_layers_of_ages_within_commuting_regions():
    home, school = np.array([[1, 0.5], [2, 0.3]]), np.array([[4, 0], [0, 0]])
    sizes, seeds = np.array([[1, 2, 1], [2, 1, 1]]), np.array([[1, 0, 0], [0, 0, 1]])
    ages = ep.Metapopulation(
        sis("S * contact(I / N)"), contacts={"home": home, "school": school}, axis="age"
    )
    model = ep.Metapopulation(ages.with_parameters(school=0.4), commuting=SHARES, axis="region")

    def force(i, t):
        return (home + 0.4 * school) @ ((i @ SHARES) / (sizes @ SHARES)) @ SHARES.T

    assert_sis(model, force, sizes, seeds)


def test_bands_that_adjust_their_width_leave_the_mean_of_a_linear_model_alone():
    """Runs are long enough for the width to change dozens of times."""
    rng = np.random.default_rng(1)
    ages, regions = rng.random((4, 4)) / 2, rng.random((5, 5)) / 2
    model = ep.Model({"birth": ("-> I", "contact(I)"), "death": ("I ->", "0.5 * I")})
    model = ep.Metapopulation(model, contacts=ages, axis="age")
    model = ep.Metapopulation(model, contacts=regions, axis="region")
    start, end = rng.integers(10, size=(4, 5)), 4
    growth = np.kron(ages, regions) - 0.5 * np.eye(20)
    expected = expm_multiply(end * growth, start.ravel().astype(float)).reshape(4, 5)
    runs = model.simulate({"I": start}, [0, end], runs=200, rng=1)
    assert runs.n_events.mean() > 2000
    for group in (np.s_[:, :], np.s_[0, :], np.s_[:, 4]):
        assert_mean(runs["I"][:, -1][:, *group].reshape(200, -1).sum(axis=1), expected[group].sum())
    assert_keeps_promises(model, {"I": start}, [0, 3, end])


def test_travel_along_both_axes_with_a_population_that_leaves_a_row_out():
    ageing, roads = np.array([[0, 0.7], [0, 0]]), C - np.diag(np.diag(C))
    local = ep.Model({"sign": ("X -> X + Y", "X * N")}, population=["X"])
    ages = ep.Metapopulation(local, {"X": ageing}, axis="age")
    model = ep.Metapopulation(ages, {"X": roads}, axis="region")
    runs = model.simulate({"X": [[1, 0, 0], [0, 0, 0]]}, [0, 1], runs=30_000, rng=1)
    rates = np.kron(ageing, np.eye(3)) + np.kron(np.eye(2), roads)
    chances = expm_multiply((rates - np.diag(rates.sum(axis=1))).T, np.eye(6)[0])
    assert_distribution(runs["X"][:, 1].reshape(-1, 6).argmax(axis=1), chances)
    assert_distribution(runs["Y"][:, 1].sum(axis=(1, 2)), stats.poisson(1).pmf(range(15)))


CONDITIONS = {
    "2 * I": lambda i: 2 * i,
    "total(I + 50) - 150": lambda i: np.full(3, i.sum()),
    "contact(I + 500) - 500 * contact(1)": lambda i: C @ i,
}


@pytest.mark.parametrize("text", CONDITIONS)
def test_a_policy_acts_at_the_very_event(text):
    policy = ep.When(f"{text} > 3.7", set={"b": 0}, until=f"{text} < 1.2")
    local = sis("b * S * contact(I / N)", b=1)

    def settled(counts, flags):
        x = CONDITIONS[text](np.array(counts[3:]))
        return (*counts, *((x > 3.7) | (np.array(flags, bool) & (x >= 1.2))).astype(int))

    def jumps(state):
        closed = np.array(state[6:])
        spread = sis_jumps(lambda i, t: (1 - closed) * (C @ (i / SIZES)), SIZES)
        yield from ((settled(counts, closed), rate) for counts, rate in spread(state[:6]))

    index, chances = chances_at(settled((*(SIZES - SEEDS), *SEEDS), (0, 0, 0)), jumps, 1.5)
    runs = ep.Metapopulation(local, contacts=C).simulate(
        {"S": SIZES - SEEDS, "I": SEEDS}, [0, 1.5], interventions=[policy], runs=30_000, rng=1
    )
    states = np.array(list(index))[:, 3:6]
    codes = [np.ravel_multi_index(x.T, SIZES + 1) for x in (runs["I"][:, 1], states)]
    assert_distribution(codes[0], np.bincount(codes[1], chances))


@pytest.mark.parametrize("condition", ["X >= 700", "total(X) >= 700", "contact(X) >= 700"])
def test_growth_stops_at_the_event_that_reaches_the_threshold(condition):
    local = ep.Model({"a": ("-> X", "k * (1 + 1e-4 * contact(X))")}, parameters={"k": 1000})
    plan = [ep.When(condition, set={"k": 0})]
    model = ep.Metapopulation(local, contacts=np.ones((9, 9)))
    last = model.simulate({}, [0, 5], interventions=plan, runs=5, rng=1)["X"][:, 1]
    assert ((last if condition == "X >= 700" else last.sum(axis=1)) == 700).all()
    for runs in (1, 40):
        alone = local.simulate({}, [0, 5], interventions=plan, runs=runs, rng=1, workers=1)
        assert (alone["X"][:, 1] == 700).all()


@pytest.mark.parametrize("places", [None, ["a", "b"]])
def test_triggers_that_cannot_be_followed_are_errors(places):
    model = ep.Model({"a": ("-> X", 1)})
    model = ep.Metapopulation(model, places=places) if places else model
    undo = [ep.When("X > 2", reset={"X": 2}, name="cap"), ep.When("X == 2", reset={"X": 3})]
    with pytest.raises(ep.SimulationError, match=r"at time [\d.]+, .* fires without end"):
        model.simulate({}, [0, 100], interventions=undo, rng=1)
    with pytest.raises(ValueError, match="between events"):
        model.simulate({}, [0, 1], interventions=[ep.When("X < t", reset={"X": 9})])


def test_a_coupling_that_makes_a_rate_negative_elsewhere_is_an_error_at_once():
    local = ep.Model(
        {"grow": ("-> X", "k"), "bad": ("-> Y", "1e-9 * (999.5 - contact(X))")},
        parameters={"k": 0},
    )
    model = ep.Metapopulation(local, contacts=[[0, 0], [1, 0]], parameters={"k": [1, 0]})
    with pytest.raises(ep.SimulationError, match="'bad' in place 1 is -5e-10"):
        model.simulate({}, [0, 1e4], rng=1)


def test_a_ceiling_far_above_the_rate_does_not_hold_up_a_run():
    local = ep.Model({"grow": ("-> X", "X < 500"), "alarm": ("-> Y", "1e15 * (total(X) > 1000)")})
    runs = ep.Metapopulation(local, places=["a", "b"]).simulate({}, [0, 1e300], rng=1)
    assert runs.n_events.tolist() == [1000]


def chain(stages, force):
    """Return SIR with an infectious period of mean 1 in stages, written by hand."""
    names = [*(f"I{k}" for k in range(stages)), "R"]
    steps = {
        f"step {k}": (f"{names[k]} -> {names[k + 1]}", f"{stages} * {names[k]}")
        for k in range(stages)
    }
    return ep.Model(force(names[:-1]) | steps)


WAYS = {
    "one each": lambda rows: {f"by {x}": ("S -> I0", f"2 * S * {x} / N") for x in rows},
    "a sum": lambda rows: {"by all": ("S -> I0", f"2 * S * ({' + '.join(rows)}) / N")},
    "weighted": lambda rows: {"by all": ("S -> I0", f"S * (2 * {' + 2 * '.join(rows)}) / N")},
}


@pytest.mark.parametrize("way", [*WAYS, "stages="])
def test_many_stages_give_the_final_sizes_of_their_period(way):
    stages, people = 45, 4
    if way in WAYS:
        model, start = chain(stages, WAYS[way]), {"S": people, "I0": 1}
    else:
        sir = ep.sir(2, 1)
        model = ep.Model(sir.transitions, parameters=sir.parameters, stages={"recovery": stages})
        start = {"S": people, "I": 1}

    # Ball (1986): a triangular system in the Laplace transform of the infectious period.
    chances = []
    for size in range(people + 1):
        escape = (1 + 2 * (people - size) / (people + 1) / stages) ** -stages
        terms = [math.comb(people - k, size - k) / escape ** (k + 1) for k in range(size + 1)]
        chances.append((math.comb(people, size) - np.dot(terms[:-1], chances)) / terms[-1])
    sizes = model.simulate(start, [0, 100], runs=15_000, rng=1)["R"][:, 1] - 1
    assert_distribution(sizes, chances)
    assert_mean(sizes, np.dot(chances, range(people + 1)), sigmas=3.5)


@pytest.mark.parametrize("stages", [3, 50])
def test_events_show_stages_whole_and_are_run_zero(stages):
    sir, start = ep.sir(2, 1), {"S": 60, "I": 9}
    model = ep.Model(sir.transitions, parameters=sir.parameters, stages={"recovery": stages})
    log = model.events(start, 3, rng=3)
    run = model.simulate(start, [*log.times, 3], rng=3)
    assert set(log["event"][1:]) == {"infection", "recovery"}
    for name in "SIR":
        np.testing.assert_array_equal(run[name][0, :-1], log[name])
    np.testing.assert_array_equal(run.incidence("recovery")[0, :-1], log.incidence("recovery"))


def test_promises_with_many_transitions_and_a_policy():
    plan = [ep.When("R > 5", reset={"S": 30, "R": 0}), ep.Move(1, "S", "R", fraction=0.1)]
    assert_keeps_promises(
        chain(45, WAYS["a sum"]), {"S": 20, "I0": 3}, [0, 1, 2], interventions=plan
    )


def test_more_output_times_leave_a_coupled_path_alone():
    model = ep.Metapopulation(sis("S * (1.1 + sin(t)) * contact(I / N)"), commuting=SHARES)
    plan = [ep.When("total(I) > 400", reset={"I": 50})]
    ends, fine = (
        model.simulate({"S": 500, "I": 20}, times, interventions=plan, runs=3, rng=1)["I"][:, -1]
        for times in ([0, 9], np.linspace(0, 9, 200))
    )
    np.testing.assert_array_equal(ends, fine)


def test_ctrl_c_with_costly_couplings():
    model = ep.Metapopulation(
        sis("S * contact(contact(I / N))"), contacts=np.full((300, 300), 0.01)
    )
    assert_stoppable(lambda: model.simulate({"S": 5, "I": 1}, [0, 1e9]))


def test_values_that_change_signs_or_zeros_are_compiled_anew():
    local = ep.Model(
        {"a": ("-> X", "max(5 + k * total(X + 20) / m, 0) * (X < 40)")},
        parameters={"k": 1, "m": 20},
    )
    model = ep.Metapopulation(local, places=["a", "b"])
    model.simulate({}, [0, 1])
    fresh = ep.Model(local.transitions, parameters={"k": -1, "m": 20})
    expected = ep.Metapopulation(fresh, places=["a", "b"]).simulate({}, [0, 9], runs=9, rng=1)["X"]
    changed = model.with_parameters(k=-1).simulate({}, [0, 9], runs=9, rng=1)
    np.testing.assert_array_equal(changed["X"], expected)
    swept = model.sweep({}, [0, 9], {"k": [1, -1]}, runs=9, rng=1)
    np.testing.assert_array_equal(swept["X"][1], expected)
    assert not model.with_parameters(k=0, m=0).simulate({}, [0, 1e-12]).n_events.any()


@pytest.mark.parametrize("places", [1, 8, 9, 16, 17, 128, 129, 1100])
def test_every_leaf_of_the_sum_tree_fires_at_its_own_rate(places):
    """The sizes lie on both sides of each change in the shape of the tree."""
    rates = (1 + np.arange(places)) % 3.0
    model = ep.Model({"a": ("-> A", "r"), "b": ("-> B", "3 * r")}, parameters={"r": 1})
    model = ep.Metapopulation(model, places=range(places), parameters={"r": rates})
    end = 2e5 / rates.sum()
    run = model.simulate({}, [0, end], rng=places)
    counts, means = np.append(run["A"][0, -1], run["B"][0, -1]), np.append(rates, 3 * rates) * end
    assert not counts[means == 0].any()
    squares = (counts - means)[means > 0] ** 2 / means[means > 0]
    assert stats.chi2.sf(squares.sum(), len(squares)) > 1e-3
    assert counts.sum() == pytest.approx(means.sum(), rel=0.005)
