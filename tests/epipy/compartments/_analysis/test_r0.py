"""R0, F and V, and with_r0, against closed forms and the growth of a small seed."""

import ast
import re

import numpy as np
import pytest
from declared import BASIC, MASS_ACTION, declare, vital
from numpy.testing import assert_allclose
from scipy import sparse

import epipy as ep

SIR = ep.sir(0.1, 0.05)
CONTACTS = np.array([[8.0, 2], [3, 5]])


@pytest.mark.parametrize(
    "model",
    [ep.sir(3, 2), ep.sis(3, 2), ep.seir(3, 5, 2), ep.sirs(3, 2, 7), ep.seirs(3, 5, 2, 7)],
)
def test_presets(model):
    assert model.r0() == pytest.approx(1.5, rel=1e-14)


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (declare(**BASIC, **vital("0.02 * N", "SIR")), 0.6 / 0.22),
        (declare(**MASS_ACTION, **vital("30", "SIR")), 1.5 / 0.22),
        (declare(**BASIC, **vital("5", "SIRV"), jab=("S -> V", "0.06 * S")), 0.25 * 0.6 / 0.22),
        (declare(**BASIC, **vital("0.008 * N", "SIR"), jab=("-> R", "0.012 * N")), 0.24 / 0.22),
        (
            declare(
                **BASIC,
                jab=("S -> V", "0.03 * S"),
                wane=("V -> S", "0.01 * V"),
                leak=("V -> I", "0.12 * V * I / N"),
            ),
            (0.25 * 0.6 + 0.75 * 0.12) / 0.2,
        ),
        (declare(**BASIC, again=("R -> I", "0.1 * R * I / N")), 3),
        (
            declare(
                "EAI",
                infection=("S -> E", "S * (0.6 * I + 0.3 * A) / N"),
                onset=("E -> A", "0.5 * E"),
                worse=("A -> I", "0.25 * A"),
                recovery=("I -> R", "0.2 * I"),
                **vital("1", "SEAIR"),
            ),
            0.5 / 0.52 * (0.3 / 0.27 + 0.25 / 0.27 * 0.6 / 0.22),
        ),
        (declare(birth=("I -> 2 I", "3 * I"), death=("I ->", "2 * I")), 1.5),
        (declare(infection=BASIC["infection"]), np.inf),
        (declare("IR", **BASIC), 3),
        (ep.sir(0, 0), 0),
        (declare(**BASIC | {"infection": ("S -> I", "0.6 * S * I / N * (I > 0)")}), 3),
        (declare(**BASIC | {"infection": ("S -> I", "S * (I / N)**2")}), 0),
        (declare(**BASIC | {"recovery": ("I -> R", "0.2 * I * min(1, 50 / I)")}), 3),
        (
            declare(
                "IA",
                infection=("S -> I", "0.5 * S * (I + A) / N"),
                care=("I -> R", "0.1 * I + 0.3 * min(I + A, 50) * I / (I + A)"),
                milder=("I -> A", "0.1 * I"),
                recovery=("A -> R", "0.2 * A"),
            ),
            1.5,
        ),
    ],
)
def test_closed_forms(model, expected):
    assert model.r0() == pytest.approx(expected, rel=1e-8)


def test_a_vector_borne_disease_needs_its_state():
    model = declare(
        "IW",
        bite=("S -> I", "0.3 * S * W / (S + I)"),
        feed=("V -> W", "0.2 * V * I / (S + I)"),
        cure=("I -> S", "0.1 * I"),
        renew=("W -> V", "0.5 * W"),
    )
    assert model.r0({"S": 100, "V": 700}) == pytest.approx(np.sqrt(0.3 * 0.2 * 7 / 0.05))
    with pytest.raises(ValueError, match="make-up of the population; give the disease-free"):
        model.r0()


def test_shedding_must_be_classified():
    transitions = BASIC | {
        "infection": ("S -> I", "0.6 * S * W / N"),
        "shed": ("I -> I + W", "4 * I"),
        "decay": ("W ->", "2 * W"),
    }
    with pytest.raises(ValueError, match=r"'shed' may or may not .*new_infections="):
        declare("IW", **transitions).r0()
    assert declare("IW", ["infection"], **transitions).r0() == pytest.approx(6)
    assert declare("IW", ["infection", "shed"], **transitions).r0() == pytest.approx(6**0.5)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (declare("", **BASIC), "which compartments are infected"),
        (declare(**MASS_ACTION), "depends on the size"),
        (declare(**BASIC, jab=("S -> R", "0.1 * S")), "nobody stays susceptible"),
        (
            declare(**BASIC, birth=("-> S", "0.1 * N"), jab=("S -> R", "S")),
            "does not come to rest",
        ),
        (declare(**BASIC, visit=("S -> I", "0.001 * S")), "'visit' infects people even when"),
        (declare(**BASIC | {"infection": ("S -> I", "S * sqrt(I) / N")}), "no finite slope"),
        (ep.sir(ep.Schedule([0, 9], [3, 1]), 1), r"r0\(time=0\)"),
    ],
)
def test_it_asks_and_does_not_guess(model, message):
    with pytest.raises(ValueError, match=message):
        model.r0()


def test_at_a_given_state_and_time():
    assert SIR.r0({"S": 3, "R": 1}) == pytest.approx(1.5)
    assert ep.sir(ep.Schedule([0, 10], [3, 1], kind="linear"), 1).r0(time=5) == 2
    with pytest.raises(ValueError, match="nobody in 'I'"):
        SIR.r0({"S": 9, "I": 1})


def hosts_and_vectors(hosts="(Sh + Ih + Rh)", **changes):
    transitions = {
        "bite": ("Sh -> Ih", f"0.3 * Iv * Sh / {hosts}"),
        "feed": ("Sv -> Iv", f"0.3 * Sv * Ih / {hosts}"),
        "cure": ("Ih -> Rh", "0.1 * Ih"),
        "renew": ("Iv -> Sv", "0.1 * Iv"),
    }
    return declare(["Ih", "Iv"], **transitions | changes)


HATCHING = {"hatch": ("-> Sv", 500), "die": ("Sv ->", "0.1 * Sv"), "renew": ("Iv ->", "0.1 * Iv")}
LEAKY = BASIC | {"leak": ("V -> I", "0.12 * V * I / N")}
SIS = BASIC | {"recovery": ("I -> S", "0.2 * I")}
TWO_GROUPS = {
    "a": ("S -> I", "S * (0.8 * I / (S + I) + 0.2 * J / (T + J))"),
    "b": ("T -> J", "T * (0.3 * I / (S + I) + 0.5 * J / (T + J))"),
    "c": ("I -> S", "0.2 * I"),
    "d": ("J -> T", "0.2 * J"),
}
STRAINS = BASIC | {
    "second": ("S -> J", "0.9 * S * (J + K) / N"),
    "cross": ("R -> K", "0.4 * R * (J + K) / N"),
    "over": ("J -> Q", "0.2 * J"),
    "done": ("K -> Q", "0.2 * K"),
}


def radius(matrix):
    return np.abs(np.linalg.eigvals(matrix)).max()


def with_rate(rate, **more):
    return declare(**BASIC | {"infection": ("S -> I", rate)} | more)


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (declare("IJ", **TWO_GROUPS), radius(CONTACTS) / 2),
        (declare("IJK", **STRAINS), 4.5),
        (declare("IJK", **STRAINS | {"cross": ("R -> K", "5 * R * (J + K) / N")}), 4.5),
        (declare(**BASIC, **vital("1", "SIR"), again=("R -> I", "2 * R * I / N")), 0.6 / 0.22),
        (declare(**BASIC | {"infection": ("-> I", "0.6 * I * (1 - (I + R) / 1000)")}), 3),
        (declare(**LEAKY, wane=("V -> S", "0.1 * V")), 3),
        (declare(**LEAKY, **vital("1", "SVIR"), jab=("S -> V", "0 * S")), 0.6 / 0.22),
        (declare(**BASIC, **vital("1", "MSIR"), grow=("M -> S", "M")), 0.6 / 0.22),
        (declare(**BASIC, wane=("R -> S", "R"), grow=("-> S", "N * (1 - N / 500)")), 3),
        (declare(**BASIC, jab=("S -> V", "0 * S")), 3),
        (declare(**BASIC, count=("-> C", "0.6 * S * I / N")), 3),
        (with_rate("0.6 * S * I / max(N, 1)"), 3),
        (with_rate("0.6 * S * I / (N + 1e-10)"), 3),
        (with_rate("0.6 * I * min(1, 2 * S / N)"), 3),
        (with_rate("0.6 * (1 - 0.8 * (I > 0.01 * N)) * S * I / N"), 3),
        (with_rate("S * (1 - exp(-0.6 * I / N))"), 3),
        (with_rate("0.6 * S * (N - S - R) / N"), 3),
        (with_rate("S * (I / N)**1.01"), 0),
        (hosts_and_vectors(**HATCHING, born=("-> Sh", 10), old=("Sh ->", "Sh / 100")), 45**0.5),
    ],
)
def test_a_plain_disease_free_state_is_found(model, expected):
    assert model.r0() == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (hosts_and_vectors(), 3),
        (hosts_and_vectors("1000", cure=("Ih -> Sh", "0.01 * Ih"), **HATCHING), 90**0.5),
        (hosts_and_vectors(**HATCHING), 3),
        (
            hosts_and_vectors(
                cure=("Ih -> D", "0.1 * Ih"), x=("Rh -> D", 0), renew=("Iv -> D", "0.1 * Iv")
            ),
            3,
        ),
        (declare(**LEAKY, jab=("S -> V", "1e-6 * S")), 3),
        (declare(**LEAKY | SIS, jab=("S -> V", "1e-6 * S")), 1.8),
        (declare(**LEAKY), 1.8),
        (with_rate("0.6 * S * I / N * (1 - N / 2000)"), 1.5),
        (declare("IJ", **TWO_GROUPS | {"b": ("T -> J", "T * J / (S + I)")}), 5),
        # The strain that depends on the size of the population is the weaker at ordinary sizes.
        (declare("IJ", **BASIC, a=("S -> J", "1e-12 * S * J"), b=("J -> R", "J")), 3),
        (with_rate("0.6 * S * I / N * (1 + (2000 < N < 3000))"), 3),
        (with_rate("0.6 * S * I / N * min(1, 1e20 / N)"), 3),
        (
            with_rate(
                "6e-4 * S * I", a=("-> S", "S * S * 1e-3"), b=("S ->", "S * (0.2 + S * S * 1e-6)")
            ),
            3,
        ),
    ],
)
def test_otherwise_it_asks_and_the_call_that_it_suggests_is_right(model, expected):
    with pytest.raises(ValueError, match="give the disease-free state") as error:
        model.r0()
    state = ast.literal_eval(re.search(r"r0\((\{.*\})\)", str(error.value))[1])
    assert model.r0(state) == pytest.approx(expected)


def test_a_state_names_every_population():
    dengue = hosts_and_vectors()
    assert dengue.r0({"Sh": 1000, "Sv": 2000}) == pytest.approx(18**0.5)
    assert dengue.r0({"Sh": 1000, "Sv": 0}) == dengue.r0({"Rh": 1000, "Sv": 5}) == 0
    for state in ({"Sh": 1000}, {"Sv": 1000}, {"Sh": 1000, "Iv": 0}):
        with pytest.raises(ValueError, match=r"leaves out the population .*'Sh': 1000, 'Sv': 1000"):
            dengue.r0(state)


def test_counters_the_dead_and_stages():
    transitions = vital("5", "") | {
        "infection": ("S -> I + C", "0.6 * S * I / N"),
        "recovery": ("I -> R", "0.2 * I"),
        "jab": ("S -> V + Doses", "0.03 * S"),
        "wane": ("V -> S", "0.01 * V"),
        **{f"death_{c}": (f"{c} -> D", f"0.02 * {c}") for c in "SIRV"},
    }
    model = ep.Model(transitions, infected="I", population=list("SIRV"), stages={"recovery": 400})
    assert model.r0() == pytest.approx(0.5 * 0.6 * (1 - (80 / 80.02) ** 400) / 0.02, rel=1e-9)


def test_a_negative_rate_has_no_r0():
    for changes in ({"infection": ("S -> I", "-S * I / N")}, {"recovery": ("I -> R", "-I")}):
        with pytest.raises(ValueError, match="is negative"):
            declare(**BASIC | changes).r0()


def test_a_date_picks_the_value_of_a_schedule():
    model = ep.sir(ep.Schedule(["2020-03-01", "2020-03-17"], [0.6, 0.1]), 0.2)
    assert model.r0(time="2020-03-20") == pytest.approx(0.5)
    assert model.with_r0(2, "beta", time="2020-03-02").parameters["beta"].values[
        1
    ] == pytest.approx(1 / 15)
    with pytest.raises(ValueError, match=r"r0\(time='2020-03-01'\)"):
        model.r0()
    with pytest.raises(ValueError, match="a rate uses t"):
        with_rate("t * S * I / N").r0(time="2020-03-01")


def generated_model(rng):
    """Return transitions and a disease-free equilibrium: groups, latency, vaccines and deaths."""
    groups, mu = range(rng.integers(1, 4)), rng.uniform(0.01, 0.1)
    transitions, state = [], {}
    for g in groups:
        sizes = [f"(S{h} + V{h} + E{h} + I{h})" for h in groups]
        force = " + ".join(
            f"{rng.uniform(0, 1.5 / len(groups))} * I{h} / {rng.choice([sizes[h], sizes[g], 300])}"
            for h in groups
        )
        jab, births = rng.choice([0, rng.uniform(0, 0.1)]), rng.uniform(5, 20)
        transitions += [
            (f"S{g} -> E{g} + C", f"S{g} * ({force})"),
            (f"V{g} -> E{g}", f"{rng.random()} * V{g} * ({force})"),
            (f"E{g} -> I{rng.choice(groups)}", f"{rng.uniform(0.3, 1)} * E{g}"),
            (f"I{g} -> {rng.choice(['S', 'V'])}{g}", f"{rng.uniform(0.2, 0.6)} * I{g}"),
            (f"S{g} -> V{g}", f"{jab} * S{g}"),
            (f"-> S{g}", str(births)),
            *((f"{c}{g} ->", f"{mu} * {c}{g}") for c in "SVEI"),
        ]
        state |= {f"S{g}": births / (mu + jab), f"V{g}": births / mu * jab / (mu + jab)}
    return transitions, [f"{c}{g}" for c in "EI" for g in groups], state


@pytest.mark.parametrize("seed", range(8))
def test_r0_is_the_threshold_of_growth_whatever_the_names_and_order(seed):
    rng = np.random.default_rng(seed)
    transitions, infected, state = generated_model(rng)
    scaled = [(sides, f"k * {rate}" if "-> E" in sides else rate) for sides, rate in transitions]
    model = ep.Model(
        {f"t{j}": x for j, x in enumerate(scaled)}, parameters={"k": 1}, infected=infected
    )
    for target in (0.99, 1.01):
        start = state | dict.fromkeys(infected, 1e-9)
        solution = model.with_r0(target, "k").solve(start, [0, 300, 400])
        assert np.sign(np.diff(sum(solution[c] for c in infected))[1]) == np.sign(target - 1)

    rename = str.maketrans("SVEIC", "ZASRB")
    shuffled = [transitions[j] for j in rng.permutation(len(transitions))]
    twin = ep.Model(
        {f"t{j}": (a.translate(rename), b.translate(rename)) for j, (a, b) in enumerate(shuffled)},
        infected=[name.translate(rename) for name in infected[::-1]],
    )
    new, transfer = model.next_generation()
    assert_allclose([twin.r0(), model.r0(state), radius(new @ np.linalg.inv(transfer))], model.r0())


def country(regions, rng, beta=0.05):
    """Return two ages in regions, with layers and commuters, and the shares of commuting."""
    shares = np.eye(regions) + rng.random((regions, regions)) / regions
    shares /= shares.sum(axis=1, keepdims=True)
    layers = {"home": CONTACTS / 4, "school": CONTACTS * 0.75}
    ages = ep.Metapopulation(ep.seir(0.05, 0.5, 0.25), contacts=layers, axis="age")
    parameters = {"beta": {"region": beta}}
    return ep.Metapopulation(ages, commuting=shares, parameters=parameters, axis="region"), shares


@pytest.mark.parametrize("regions", [3, 70])
def test_ages_within_regions_with_commuters(regions):
    rng = np.random.default_rng(regions)
    beta, people = rng.uniform(0.02, 0.08, regions), rng.uniform(100, 900, (2, regions))
    people[1, 0] = 0
    model, shares = country(regions, rng, beta)
    met = [shares @ np.diag(1 / (row @ shares)) @ shares.T for row in people]
    force = np.block([[CONTACTS[a, b] * met[b] for b in range(2)] for a in range(2)])
    generation = (beta * people).reshape(-1, 1) * force / 0.25
    assert model.r0({"S": people}) == pytest.approx(radius(generation), rel=1e-9)
    new, transfer = model.next_generation({"S": people})
    found = new.toarray() @ np.linalg.inv(transfer.toarray())
    assert_allclose(found[: 2 * regions, : 2 * regions], generation)
    with pytest.raises(ValueError, match="depends on the size"):
        model.r0()
    assert country(regions, rng)[0].r0() == pytest.approx(radius(CONTACTS) / 5, rel=1e-9)


def test_a_total_over_many_places_forms_no_dense_matrix():
    n, rate = 30_000, "b * S * total(I) / total(N)"
    model = ep.Model(BASIC | {"infection": ("S -> I", rate)}, parameters={"b": 1}, infected="I")
    places = ep.Metapopulation(model, parameters={"b": np.linspace(0, 1, n)})
    assert places.r0({"S": 50}) == pytest.approx(2.5)


def test_contacts_with_travel_are_taken_where_travel_leaves_people():
    model = ep.Metapopulation(ep.sir(0.05, 0.2), [[0, 1], [3, 0]], contacts=CONTACTS)
    assert model.r0() == pytest.approx(model.r0({"S": [3, 1]}), rel=1e-9)
    assert model.r0() != pytest.approx(model.r0({"S": 1}), rel=1e-4)


def test_a_vaccine_that_never_wanes_in_one_place():
    transitions = BASIC | {"jab": ("S -> V", "S"), "wane": ("V -> S", "w * V")}
    model = ep.Model(transitions, parameters={"w": 1}, infected="I")
    groups = ep.Metapopulation(model, contacts=CONTACTS, parameters={"w": [1, 3]})
    assert groups.r0() == pytest.approx(radius(3 * CONTACTS * [0.5, 0.75]))
    with pytest.raises(ValueError, match=r"with people in 'S', but .* in 'V'"):
        groups.with_parameters(w=[0, 3]).r0()


def test_f_and_v_are_sparse_and_labelled():
    ages = ep.Metapopulation(ep.seir(0.1, 0.5, 0.2), contacts=CONTACTS, places=["young", "old"])
    new, transfer = ages.next_generation({"S": [100, 400]})
    assert new.loc[("E", "young"), ("I", "old")] == pytest.approx(0.1 * 100 * 2 / 400)
    assert transfer.loc[("I", "old"), ("E", "old")] == -0.5
    assert new.sparse.to_coo().nnz == 4
    assert sparse.issparse(ep.Metapopulation(SIR, places=range(3)).next_generation()[0])
    with pytest.raises(ValueError, match=r"F and V depend .* next_generation\(\{'S': 1000\}\)"):
        ages.next_generation()


@pytest.mark.parametrize(
    ("rate", "first", "target", "expected"),
    [
        ("x", 0.0, 2, 0.4),
        ("x", 7.0, 0, 0),
        ("x**3", 1e-5, 5, 1),
        ("(0.2 + x)", 1.0, 1.5, 0.1),
        ("0.6 * (1 - x)", 0.01, 0.03, 0.99),
        ("0.6 * (1 - x)", 0.5, 0, 1),
        ("0.6 / (1 + x)", 1.0, 0.3, 9),
        ("exp(x)", -3.0, 1, np.log(0.2)),
    ],
)
def test_with_r0_finds_any_parameter(rate, first, target, expected):
    transitions = BASIC | {"infection": ("S -> I", f"{rate} * S * I / N")}
    model = ep.Model(transitions, parameters={"x": first}, infected="I")
    assert model.with_r0(target, "x").parameters["x"] == pytest.approx(expected, rel=1e-9)
    assert model.parameters["x"] == first


def test_with_r0_keeps_the_pattern_over_places_and_refuses_the_impossible():
    layers = {"home": CONTACTS, "school": np.eye(2)}
    ages = ep.Metapopulation(SIR, contacts=layers, parameters={"gamma": [1, 3]})
    gamma = ages.with_r0(2, "gamma").parameters["gamma"]
    assert gamma[1] == pytest.approx(3 * gamma[0])
    assert radius(0.1 * (CONTACTS + np.eye(2)) / gamma) == pytest.approx(2)
    assert ages.with_r0(2, "school").r0() == pytest.approx(2)
    with pytest.raises(ValueError, match=r"no positive multiple of 'school' .* from 0.8"):
        ages.with_r0(0.5, "school")
    model = ep.Model(
        MASS_ACTION | {"recovery": ("I -> R", "g * I")}, parameters={"g": 1}, infected="I"
    )
    with pytest.raises(ValueError, match=r"with_r0\(2, 'g', state=\{'S': 1000\}\)"):
        model.with_r0(2, "g")
    assert model.with_r0(2, "g", state={"S": 1000}).parameters["g"] == pytest.approx(0.5)


ENDEMIC = {"infection": ("S -> I", "0.4 * S * I / N"), "recovery": ("I -> S", "0.2 * I")}
PREDATORS = {"arrival": ("-> P", "1"), "departure": ("P ->", "0.01 * P")}


@pytest.mark.parametrize(
    ("transitions", "named"),
    [
        ({**ENDEMIC, "breakthrough": ("V -> I", "0.1 * V * I / N")}, {"S", "V"}),
        (
            {**ENDEMIC, **PREDATORS, "infection": ("S -> I", "0.4 * S * I / (S + I + P)")},
            {"S", "P"},
        ),
        (
            {
                **ENDEMIC,
                "birth": ("-> S", "0.1 * A * (1 - N / 1000)"),
                "ageing": ("S -> A", "0.1 * S"),
                "death": ("A ->", "0.01 * A"),
                "adult infection": ("A -> I", "0.1 * A * I / N"),
            },
            {"S", "A"},
        ),
    ],
)
def test_the_suggested_state_names_every_class_that_r0_depends_on(transitions, named):
    with pytest.raises(ValueError, match="give the disease-free state") as error:
        ep.Model(transitions, infected="I").r0()
    assert set(re.findall(r"'(\w+)': 1000", str(error.value))) == named


def test_a_state_may_not_leave_out_a_species_that_arrives_by_itself():
    transitions = {**ENDEMIC, **PREDATORS, "predation": ("I ->", "0.001 * I * P")}
    model = ep.Model(transitions, infected="I", population=["S", "I"])
    with pytest.raises(ValueError, match="leaves out the population of 'P'"):
        model.r0({"S": 100})
    assert model.r0({"S": 100, "P": 100}) == pytest.approx(4 / 3) == model.r0()


@pytest.mark.parametrize(
    "rate", ["S * I / N / (1 + I)", "S * I / N * (I < 30)", "S * min(I, 30) / N", "S*I/N*exp(-I)"]
)
@pytest.mark.filterwarnings("ignore:with contacts, the rate")
def test_a_slope_that_cancels_to_rounding_does_not_count(rate):
    model = ep.Model({"a": ("S -> I", rate), "b": ("I -> R", "I")}, infected="I")
    groups = ep.Metapopulation(model, contacts=[[1, 2], [3, 4]])
    assert groups.r0({"S": 100}) == pytest.approx((5 + np.sqrt(33)) / 2, rel=1e-12)
