"""The translation of a model without contact() into the explicit form."""

import pickle
import re

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import epipy as ep

C = [[8, 2], [2, 5]]
START = {"S": 99_990, "I": 10}
RECOVERY = {"recovery": ("I -> R", ".2 * I")}


def groups(rate, sides="S -> I", more=RECOVERY, infected="I", **parameters):
    transitions = {"a": (sides, rate), **more}
    compartments = ["S", "V", "E", "A", "I", "R"]
    model = ep.Model(
        transitions,
        parameters=dict.fromkeys(parameters, 1),
        infected=infected,
        compartments=compartments,
        population=None if "N" in parameters else compartments,
    )
    return ep.Metapopulation(model, contacts=C, parameters=parameters)


@pytest.mark.parametrize(
    ("sides", "rate", "explicit"),
    [
        ("S -> I", "b * S * I / N", "b * S * contact(I / N)"),
        ("S -> I", "b * I * S / N", "b * contact(I / N) * S"),
        ("S -> I", "b / N * S * I", "b * S * contact(I / N)"),
        ("S -> I", "S * (I / N) * b", "S * contact(I / N) * b"),
        ("S + I -> 2 I", "S * I / N", "S * contact(I / N)"),
        ("S -> I", "S * I / (S + I + R)", "S * contact(I / (S + I + R))"),
        ("S -> I", "S * I / max(N, 1)", "S * contact(I / max(N, 1))"),
        ("S -> I", "S * I / (S + I + 1e-9)", "S * contact(I / (S + I + 1e-09))"),
        ("S -> I", "S * I / N / b", "S * contact(I / N) / b"),
        ("S -> E", "S * (I + 0.5 * A) / N", "S * contact((I + 0.5 * A) / N)"),
        ("S -> E", "S * (I + b * A) / N", "S * contact(I / N) + S * b * contact(A / N)"),
        ("S -> I", "S * (I / N + 0.1)", "S * contact(I / N) + S * 0.1"),
        ("S -> I", "S * (I + 2) / N", "S * contact(I / N) + S * 2 / N"),
        ("E -> I", "E * I / N + b * E", "E * contact(I / N) + b * E"),
        ("S -> I", "(1 - b) * (t > 3) * S * I / N", "(1 - b) * (3 < t) * S * contact(I / N)"),
        ("S -> I", "exp(-R / N) * S * I / N", "exp(-R / N) * S * contact(I / N)"),
        ("S -> I", "(N - I) * I / N", "(N - I) * contact(I / N)"),
        ("-> I", "(S + 0.2 * V) * I / N", "(S + 0.2 * V) * contact(I / N)"),
        ("R -> V", "b * R * I / N", "b * R * contact(I / N)"),
    ],
)
def test_person_to_person_terms_are_mixed(sides, rate, explicit):
    model = groups(rate, sides, infected=["E", "A", "I"], b=0.3)
    assert model.transitions["a"][1] == explicit
    assert explicit in repr(model)


@pytest.mark.parametrize(
    ("sides", "rate"),
    [
        ("-> I", "0.01 * I"),
        ("-> S", "0.01 * (S + I + R)"),
        ("-> I", "0.01 * I * (1 - N / 1000)"),
        ("S ->", "S * (S + I + R) / 1000"),
        ("I ->", "I * N / 1000"),
        ("I -> R", "I * (1 + I / 100)"),
        ("I -> R", "I * I / N"),
        ("S -> V", "0.1 * S * (I > 100)"),
        ("S -> V", "100 * S / (S + R)"),
        ("S -> I", "0.001 * S"),
    ],
)
def test_nothing_else_is_mixed(sides, rate):
    more = {"infection": ("S -> I", "S * I / N"), **RECOVERY}
    assert groups(rate, sides, more).transitions["a"] == (sides, rate)


def test_reinfection_passes_by_contact_though_it_is_no_new_infection():
    def model(c):
        transitions = {
            "infection": ("S -> L", f"{0.05 * c} * S * I / N"),
            "reinfection": ("L -> I", f"{0.02 * c} * L * I / N"),
            "activation": ("L -> I", ".01 * L"),
            "cure": ("I -> S", ".2 * I"),
        }
        return ep.Model(transitions, infected=["L", "I"])

    start, times = {"S": 990, "I": 10}, [0, 100, 5000]
    mixed = ep.Metapopulation(model(1), contacts=[[10]]).solve(start, times)["I"][:, 0]
    np.testing.assert_allclose(mixed, model(10).solve(start, times)["I"], rtol=1e-7)
    assert mixed[-1] == pytest.approx(58.945, abs=1e-3)


def test_the_dead_are_not_met_if_the_denominator_leaves_them_out():
    def deaths(sides):
        transitions = {
            "infection": ("S -> I", ".05 * S * I / (S + I + R)"),
            "recovery": ("I -> R", ".1 * I"),
            "death": (sides, "mu * I"),
        }
        model = ep.Model(transitions, parameters={"mu": 0}, infected="I")
        ages = ep.Metapopulation(model, contacts=C, parameters={"mu": [0.01, 0.2]})
        return ages.solve(START, [0, 1000]).incidence("death")[0]

    np.testing.assert_allclose(deaths("I -> D"), deaths("I ->"), rtol=1e-7)
    assert deaths("I -> D")[1] == pytest.approx(57_788, abs=1)


def test_infected_births_are_new_infections_but_do_not_pass_by_contact():
    transitions = {
        "infection": ("S -> I", ".01 * S * I / N"),
        "recovery": ("I -> R", ".1 * I"),
        "infected birth": ("-> I", ".01 * I"),
        "birth": ("-> S", ".02 * N - .01 * I"),
        **{f"death of {c}": (f"{c} ->", f".02 * {c}") for c in "SIR"},
    }
    model = ep.Model(transitions, infected="I", new_infections=["infection", "infected birth"])
    ages = ep.Metapopulation(model, contacts=[[8, 2], [4, 5]])
    assert ages.r0({"S": 1000}) == pytest.approx(0.8918, abs=1e-4)
    end = ages.solve(START, [0, 500])
    np.testing.assert_allclose(end["S"][-1] + end["I"][-1] + end["R"][-1], 100_000)


def test_the_matrix_acts_even_if_the_latent_are_not_listed_as_infected():
    seir = ep.seir(0.06, 0.3, 0.2)
    model = ep.Model(seir.transitions, parameters=seir.parameters, infected="I")
    end = ep.Metapopulation(model, contacts=C).solve({"S": 1000, "I": [1, 0]}, [0, 2000])
    np.testing.assert_allclose(end["R"][-1], [937.0, 837.7], atol=0.06)


def forms(record):
    (warning,) = record
    return re.search(r"taken as '(.*)'; you may mean '(.*?)'\.", str(warning.message)).groups()


def attack_rates(model):
    return model.solve(START, [0, 3000])["R"][-1] / 100_000


def test_a_parameter_beside_the_infectious_is_questioned_once_it_differs_between_groups():
    uniform = groups(".06 * S * (c * I) / N", c=1)
    with pytest.warns(ep.ModelWarning, match="'c' may belong") as record:
        model = uniform.with_parameters(c=[0.3, 1])
    assert record[0].filename == __file__
    kept, other = (groups(form, c=[0.3, 1]) for form in forms(record))
    np.testing.assert_allclose(attack_rates(model), [0.281, 0.708], atol=6e-4)
    np.testing.assert_allclose(attack_rates(kept), attack_rates(model))
    np.testing.assert_allclose(attack_rates(other), [0.548, 0.667], atol=6e-4)
    pickle.loads(pickle.dumps(model)).with_parameters(c=[0.5, 1])  # Neither warns again.
    groups("c * S * I / N", c=[0.3, 1])


@pytest.mark.parametrize(
    ("rate", "as_before"),
    [
        ("1e-5 * S * I", "1e-5 * S * N * contact(I / N)"),
        ("S * I / 5e4", "S * N * contact(I / N) / 5e4"),
        (".1 * S * I / (1000 + I)", ".1 * S * N * contact(I / N) / (1000 + N * contact(I / N))"),
        (".1 * S * (I / N)**0.9", ".1 * S * contact(I / N)**0.9"),
        (
            ".1 * S * I / N / (1 + I / 1e4)",
            ".1 * S * contact(I / N) / (1 + N * contact(I / N) / 1e4)",
        ),
    ],
)
def test_an_open_reading_keeps_its_result_and_shows_both_forms(rate, as_before):
    with pytest.warns(ep.ModelWarning, match="two readings") as record:
        model = groups(rate)
    kept, other = forms(record)
    start = {"S": [9000, 3000], "I": [10, 0]}
    ends = [
        m.solve(start, [0, 8])["R"][-1] for m in (model, *map(groups, (as_before, kept, other)))
    ]
    np.testing.assert_allclose(ends[1:3], [ends[0]] * 2, rtol=1e-6)
    assert not np.allclose(ends[3], ends[0], rtol=1e-4)


def test_a_parameter_named_n_is_the_population_of_those_who_are_met():
    model = groups("0.05 * S * I / N", N=[9010, 3000])
    start = {"S": [9000, 3000], "I": [10, 0]}
    expected = groups("0.05 * S * I / N").solve(start, [0, 30])["R"]
    np.testing.assert_allclose(model.solve(start, [0, 30])["R"], expected, rtol=1e-7)


def test_a_branching_process_still_feels_its_matrix():
    with pytest.warns(ep.ModelWarning, match="two readings"):
        assert "contact" in groups("0.1 * I", "I -> 2 I").transitions["a"][1]


def test_contacts_that_no_rate_uses_are_pointed_out():
    with pytest.warns(ep.ModelWarning, match="no effect"):
        groups("0.1 * S")
    with pytest.raises(ValueError, match=r"write contact\(\)"):
        groups("S * I / N", infected=())


def test_a_rate_over_all_places_is_not_in_doubt():
    outside = {"outside": ("S -> I", "S * total(I) / total(N)"), **RECOVERY}
    assert groups("S * I / N", more=outside).transitions["outside"] == outside["outside"]
    with pytest.warns(ep.ModelWarning, match="contacts have no effect"):
        groups("S * total(I) / total(N)")


def test_a_model_that_says_contact_is_left_as_it_is():
    model = groups("S * contact(I / N)", more={"home": ("S -> I", "S * I / N"), **RECOVERY})
    assert model.transitions["home"][1] == "S * I / N"


MALARIA = {
    "bite": ("S -> I", ".3 * Iv * S / (S + I)"),
    "feed": ("Sv -> Iv", ".3 * Sv * I / (S + I)"),
    "recovery": ("I -> S", ".1 * I"),
    "renewal": ("Iv -> Sv", ".1 * Iv"),
}
CHOLERA = {
    "infection": ("S -> I", "S * contact(W / (1000 + W))"),
    "shedding": ("-> W", "I"),
    "decay": ("W ->", "W"),
    "recovery": ("I -> S", ".1 * I"),
}
COUNTED = {"infection": ("S -> I + C", "S * I / (S + I)"), "recovery": ("I -> S", ".1 * I")}
SHARES = [[0.8, 0.2], [0.4, 0.6]]


@pytest.mark.parametrize(("transitions", "others"), [(MALARIA, "'Sv', 'Iv'"), (CHOLERA, "'W'")])
def test_vectors_and_reservoirs_do_not_commute_unannounced(transitions, others):
    with pytest.warns(ep.ModelWarning, match=rf"{others}.*population=\['S', 'I'\]"):
        ep.Metapopulation(ep.Model(transitions, infected="I"), commuting=SHARES)


@pytest.mark.parametrize(
    ("sides", "feed"),
    [
        ("Sv -> Iv", ".3 * Sv * contact(I / N)"),
        ("Sv + I -> Iv + I", ".3 * Sv * contact(I / (S + I))"),
    ],
)
def test_commuters_are_bitten_where_they_go_by_vectors_that_stay(sides, feed):
    # The residence-time form of the Ross-Macdonald model, with a reservoir too.
    shares, hosts, start = np.array(SHARES), np.array([1000, 3000]), [300, 0, 0, 0, 0, 0]

    def slopes(t, y):
        ill, vectors, water = y.reshape(3, 2)
        present = hosts @ shares
        force = shares @ (0.3 * vectors / present + 0.1 * water / (1000 + water))
        prevalence = ill @ shares / present
        feeding = 0.3 * prevalence * (2000 - vectors)
        return [*force * (hosts - ill) - 0.1 * ill, *feeding - 0.1 * vectors, *prevalence * 90]

    expected = solve_ivp(slopes, (0, 9), start, rtol=1e-10).y[:, -1].reshape(3, 2)
    transitions = MALARIA | {
        "bite": ("S -> I", ".3 * S * contact(Iv / (S + I))"),
        "feed": (sides, feed),
        "drink": ("S -> I", ".1 * S * contact(W / (1000 + W))"),
        "shedding": ("-> W", "90 * contact(I / N)"),
    }
    model = ep.Metapopulation(ep.Model(transitions, population=["S", "I"]), commuting=SHARES)
    initial = {"S": hosts - start[:2], "I": start[:2], "Sv": 2000}
    solution = model.solve(initial, [0, 9])
    np.testing.assert_allclose([solution[c][-1] for c in ("I", "Iv", "W")], expected, rtol=1e-6)
    for method in ({}, {"method": "leap", "step": 0.02}):
        runs = model.simulate(initial, [0, 9], runs=200, rng=1, **method)
        np.testing.assert_allclose(runs["I"][:, -1].mean(axis=0), expected[0], rtol=0.02)


def test_r0_with_commuters_and_vectors_that_stay():
    shares, hosts, vectors = np.array(SHARES), np.array([1000, 3000]), np.array([5000, 100])
    model = ep.Model(MALARIA, infected=["I", "Iv"], population=["S", "I"], stages={"recovery": 2})
    bites = 0.3 * shares / (hosts @ shares) / 0.1  # Of one host, by one vector, in a whole period.
    cycle = (hosts[:, None] * bites) @ (vectors[:, None] * bites.T)
    found = ep.Metapopulation(model, commuting=SHARES).r0({"S": hosts, "Sv": vectors})
    assert found == pytest.approx(np.sqrt(np.linalg.eigvals(cycle).max()))


def test_what_stays_in_place_is_refused_where_its_meaning_is_open():
    both = CHOLERA | {"infection": ("S -> I", "S * contact((I + W) / N)")}
    with pytest.raises(ValueError, match="give each its own"):
        ep.Metapopulation(ep.Model(both, population=["S", "I"]), commuting=SHARES)
    inner = ep.Metapopulation(ep.Model(CHOLERA, population=["S", "I"]), commuting=SHARES)
    with pytest.raises(ValueError, match="outermost axis"):
        ep.Metapopulation(inner, contacts=C, axis="age")
    # Vectors at two for each person, or cases among the people who are not yet counted?
    either = CHOLERA | {"arrival": ("-> X", "(2 * N - X) * contact(I / N)")}
    with pytest.raises(ValueError, match="before the arrow"):
        ep.Metapopulation(ep.Model(either, population=["S", "I"]), commuting=SHARES)


def test_a_counter_that_meets_nobody_is_no_bar_to_commuting():
    ep.Metapopulation(ep.Model(COUNTED, infected="I", population=["S", "I"]), commuting=SHARES)


@pytest.mark.parametrize(("transitions", "other"), [(MALARIA, "Sv"), (COUNTED, "C")])
def test_only_people_travel_unannounced(transitions, other):
    with pytest.warns(ep.ModelWarning, match=re.escape("population=['S', 'I']")):
        ep.Metapopulation(ep.Model(transitions), SHARES)
    for model in (
        ep.Metapopulation(ep.Model(transitions, population=["S", "I"]), SHARES),
        ep.Metapopulation(ep.Model(transitions), dict.fromkeys("SI", SHARES)),
    ):
        end = model.solve({"S": [30, 0], other: [7, 0]}, [0, 100])
        np.testing.assert_allclose([end["S"][-1], end[other][-1]], [[20, 10], [7, 0]], atol=1e-6)
