"""Moves between groups, campaigns and policies, and their dates."""

import datetime
import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import epipy as ep
from support import assert_distribution

BANDS = ["young", "adult", "old"]
STILL = ep.Model({"none": ("S -> V", "0")}, compartments=["S", "V", "R"])
AGES = ep.Metapopulation(STILL, places=BANDS, axis="age")
COUNTRY = ep.Metapopulation(AGES, places=["a", "b"], axis="region")


@pytest.fixture(params=["ode", "exact", "leap"])
def run(request):
    """Solve or simulate; the result has no axis of runs."""

    def compute(model, initial, times, *plan):
        if request.param == "ode":
            return model.solve(initial, times, interventions=plan)
        step = {"step": 0.25} if request.param == "leap" else {}
        return model.simulate(
            initial, times, interventions=plan, method=request.param, **step
        ).mean()

    return compute


def test_a_cohort_ages_by_one_group_each_year(run):
    ageing = ep.Move(
        1, fraction=1, between={"young": "adult", "adult": "old"}, every=1, name="ageing"
    )
    births = ep.Reset(1, {"S": {"young": 7}})
    result = run(AGES, {"S": [10, 20, 30], "R": [1, 2, 3]}, [0, 1, 2, 3], ageing, births)
    assert result["S"].tolist() == [[10, 20, 30], [7, 10, 50], [0, 7, 60], [0, 0, 67]]
    assert result["R"][1].tolist() == [0, 1, 5]
    assert result.moved("ageing")[-1].tolist() == [18, 40, 0]
    assert result.incidence("ageing").sum() == 58
    assert result.transitions == ("none",)


def test_people_move_along_one_axis_of_two_and_may_change_compartment(run):
    move = ep.Move(0.1, "S", "V", count=4, between={"b": "a"}, every=0.1, end=0.3)
    result = run(COUNTRY, {"S": [20, 10, 5]}, [0, 1], move)
    assert result["V"][-1].tolist() == [[12, 0], [10, 0], [5, 0]]


def test_a_count_is_drawn_from_the_compartments_without_replacement():
    move = ep.Move(0, count=12, between={"young": "old"})
    runs = AGES.simulate(
        {"S": {"young": 20}, "V": {"young": 7}, "R": {"young": 9}},
        [0],
        interventions=[move],
        runs=50_000,
        rng=1,
    )
    assert (runs["S"] + runs["V"] + runs["R"] == [24, 0, 12]).all()
    assert_distribution(runs["S"][:, 0, 2], stats.hypergeom(36, 20, 12).pmf(range(13)))
    assert_distribution(runs["V"][:, 0, 2], stats.hypergeom(36, 7, 12).pmf(range(13)))


def test_a_campaign_serves_by_priority_and_passes_on_unused_doses(run):
    campaign = ep.Campaign(1, "S", "V", per_day=50, order=BANDS[::-1], coverage=0.8)
    result = run(AGES, {"S": [100, 30, 100], "R": [0, 70, 0]}, range(8), campaign)
    assert result["V"][:, ::-1].tolist() == [
        [0, 0, 0], [0, 0, 0], [50, 0, 0], [80, 20, 0], [80, 30, 40], *[[80, 30, 80]] * 3
    ]  # fmt: skip
    np.testing.assert_array_equal(result.moved("S -> V"), result["V"])


@given(
    st.lists(st.integers(0, 60), min_size=6, max_size=6),
    st.permutations(BANDS),
    st.integers(1, 90),
    st.sampled_from([0.29, 0.5, 1]),
)
def test_a_campaign_wastes_no_dose_and_passes_no_coverage(sizes, order, doses, coverage):
    people = np.reshape(sizes, (3, 2))
    campaign = ep.Campaign(0, "S", "V", per_day=doses, order=order[:2], coverage=coverage)
    given = COUNTRY.simulate({"S": people}, range(5), interventions=[campaign], rng=1)["V"][0]
    room = np.floor(coverage * people + 1e-9)
    assert (given <= room).all()
    first, second, never = map(BANDS.index, order)
    supply = doses * np.arange(5)
    np.testing.assert_array_equal(given[:, first].sum(1), np.minimum(supply, room[first].sum()))
    left = np.maximum(supply - room[first].sum(), 0)
    np.testing.assert_array_equal(given[:, second].sum(1), np.minimum(left, room[second].sum()))
    assert not given[:, never].any()


def test_groups_of_equal_priority_share_doses_that_follow_a_schedule():
    supply = ep.Schedule([0, 2], [30, 60])
    campaign = ep.Campaign(0, "S", "V", per_day=supply, order=[["old", "young"], "adult"], end=3)
    result = AGES.solve({"S": [100, 100, 200]}, [0, 9], interventions=[campaign])
    np.testing.assert_allclose(result["V"][-1], [40, 0, 80])


@pytest.mark.parametrize("per_day", [0.3, 2.5, 100 / 7, 1000 * (1 - 0.07)])
def test_fractions_of_a_dose_add_up_in_runs(per_day):
    plan, start = [ep.Campaign(0, "S", "V", per_day=per_day)], {"S": 10**5}
    given = STILL.simulate(start, range(41), interventions=plan)["V"][0]
    assert np.abs(given - per_day * np.arange(41)).max() <= 0.5
    first = STILL.simulate(start, [0, 13], interventions=plan)
    assert STILL.simulate(first, [13, 40], interventions=plan)["V"][0, -1] == given[-1]


@pytest.mark.parametrize("parts", [10, 7, 12, 365])
def test_a_repeat_comes_once_and_before_its_output_however_the_times_are_rounded(parts):
    plan, start = [ep.Move(0, "S", "V", count=1, every=1 / parts)], {"S": 100}
    steps = np.arange(30)
    for times in (steps / parts, steps * (1 / parts)):
        whole = STILL.simulate(start, times, interventions=plan)
        np.testing.assert_array_equal(whole["V"][0], steps + 1)
        result = start
        for span in itertools.pairwise(times[:9]):
            result = STILL.simulate(result, span, interventions=plan)
        assert result["V"][0, -1] == 9


@pytest.mark.parametrize("begins", [0.1, 0.2, 0.4, 2 / 3])
def test_a_supply_that_opens_with_a_day_serves_that_day(begins):
    supply = ep.Schedule([0, begins, begins + 1], [0, 10, 1])
    plan = [ep.Campaign(begins, "S", "V", per_day=supply)]
    assert STILL.solve({"S": 100}, [0, 3], interventions=plan)["V"][-1] == pytest.approx(11)


def test_a_policy_may_wait_for_a_whole_day(run):
    result = run(STILL, {"S": 1}, [0, 2.5, 3.5], ep.When("floor(t) == 3", name="on"))
    assert result["on"].tolist() == [0, 0, 1]


@pytest.mark.parametrize(
    ("settings", "a", "b"),
    [
        ([{"b": 5}, {"a": "2 * b"}], 10, 5),
        ([{"a": "2 * b"}, {"b": 5}], 6, 5),
        ([{"b": "a + b"}, {"a": "a * b"}, {"b": "a - b"}], 10, 5),
        ([{"a": "b", "b": "a"}], 3, 2),
    ],
)
def test_a_policy_sees_every_parameter_as_those_before_it_leave_it(settings, a, b):
    model = ep.Model({"x": ("-> A", "a"), "y": ("-> B", "b")}, parameters={"a": 2, "b": 3})
    plan = [ep.When("t >= 0", set=values) for values in settings]
    result = model.solve({"A": 0}, [0, 1], interventions=plan)
    assert (result["A"][-1], result["B"][-1]) == pytest.approx((a, b))


def test_continuing_keeps_the_state_of_every_intervention():
    plan = [
        ep.When("I > 300", set={"beta": 0.1}, until="I < 50", name="lockdown"),
        ep.Campaign(5, "S", "R", per_day=40, coverage=0.1),
        ep.Move(0, "R", "S", fraction=0.1, every=10),
    ]
    model, start = ep.sir(0.5, 0.2), {"S": 9990, "I": 10}
    whole = model.solve(start, [0, 20, 60], interventions=plan)
    first = pickle.loads(pickle.dumps(model.solve(start, [0, 20], interventions=plan)))
    later = model.solve(first, [20, 60], interventions=pickle.loads(pickle.dumps(plan)))
    assert first["lockdown"][-1] == 1
    assert first["I"][-1] < 300
    for name in ["I", "R", "lockdown"]:
        np.testing.assert_allclose(later[name], whole[name][1:], rtol=1e-6)
    assert later.moved("S -> R")[-1] == pytest.approx(1000)


GROWTH = ep.Model({"a": ("-> X", "k"), "b": ("-> Y", "m")}, parameters={"k": 1000, "m": 0})


def test_a_policy_acts_place_by_place_unless_it_looks_at_the_total():
    model = ep.Metapopulation(GROWTH, parameters={"k": [10, 30]})
    for condition, expected in [("X > 60", [4, 8]), ("total(X) > 60", [8.5, 8.5])]:
        plan = [ep.When(condition, set={"m": 1})]
        np.testing.assert_allclose(model.solve({}, [0, 10], interventions=plan)["Y"][-1], expected)


def test_policies_that_set_one_parameter_act_in_the_order_given():
    plan = [
        ep.When("t >= 1", set={"m": 8}),
        ep.When("(t >= 2) * (t < 3)", set={"m": "m / 2"}, until="t >= 3"),
    ]
    np.testing.assert_allclose(
        GROWTH.solve({}, range(5), interventions=plan).incidence("b"), [0, 8, 4, 8], atol=1e-9
    )


def test_resets_come_again_while_parameters_stay():
    plan = [ep.When("X >= 10", set={"m": 100}, reset={"X": 0}, name="on")]
    runs = GROWTH.simulate({}, np.linspace(0, 1, 11), interventions=plan, runs=50, rng=1)
    np.testing.assert_array_equal(runs["X"][:, 1:], runs.incidence("a").cumsum(axis=1) % 10)
    assert runs["on"][:, 1:].all()


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: ep.When("S", set={}, name="a"), ValueError, "must be a comparison"),
        (lambda: ep.When("S > 1", set={"beta": 1}), ValueError, "unknown name 'beta' in set="),
        (lambda: ep.When("Z > 1", name="a"), ValueError, "unknown name 'Z' in the condition"),
        (lambda: ep.When("S > 1", name="S"), ValueError, "is taken"),
        (lambda: ep.When("S > 1", name="none"), ValueError, "is taken"),
        (lambda: ep.When("S > 1", name="time"), ValueError, "is taken"),
        (lambda: ep.When("S > 1", set=pd.Series({"S": 1})), ValueError, "use reset="),
        (lambda: ep.Move(1, "S", "W", count=1), ValueError, "compartments="),
        (lambda: ep.When("S > 1"), TypeError, "needs set="),
        (lambda: ep.Move(0, fraction=1, between={"young": "odl"}), ValueError, "mean 'old'"),
        (lambda: ep.Move(0, "S", "S", fraction=1), ValueError, "two compartments"),
        (lambda: ep.Move(0, "S", "V", fraction=1, every=1e-9), ValueError, "more than 1,000,000"),
        (lambda: ep.Move(1, "S", "V", fraction=1, every=1, end=0), ValueError, "ends before"),
        (lambda: ep.Move(0, "S", "V", count=1, name="none"), ValueError, "names a transition"),
        (lambda: ep.When("t == 3", name="a"), ValueError, "lasts no time"),
        (lambda: ep.When("(S > 1) * (t % 7 == 0)", name="a"), ValueError, "lasts no time"),
        (lambda: ep.When("S > 1", until="2 * t == S", name="a"), ValueError, "lasts no time"),
        (lambda: ep.Campaign(0, "S", "V", per_day=1, order=["old"] * 2), ValueError, "more than"),
        (lambda: ep.Campaign(0, "S", "V", per_day=1, coverage=80), ValueError, "at most 1"),
        (lambda: ep.Campaign("2021-03-01", "S", "V", per_day=1), TypeError, "dates everywhere"),
    ],
)
def test_bad_interventions_are_explained(make, error, message):
    with pytest.raises(error, match=message):
        AGES.simulate({"S": 10}, [0, 5], interventions=[make()])


DAYS = pd.date_range("2020-02-27", periods=40)


@pytest.mark.parametrize(
    "spell",
    [
        lambda k: DAYS[k],
        lambda k: DAYS[k].date(),
        lambda k: DAYS[k].strftime("%Y-%m-%d"),
        lambda k: DAYS[k].to_datetime64().astype("M8[D]"),
        lambda k: DAYS[k].tz_localize("Europe/Paris"),
        lambda k: DAYS[k].to_period("D"),
    ],
)
def test_dates_give_what_days_from_the_first_give(spell):
    def compute(at):
        transitions = {**ep.sir(1, 1).transitions, "import": ("-> I", "1 + sin(t)")}
        beta = ep.Schedule([at(0), at(12)], [0.5, 0.2], period=20)
        model = ep.Model(transitions, parameters={"beta": beta, "gamma": 0.2})
        plan = [
            ep.Move(at(3), "S", "R", fraction=0.1, every=7, end=at(20)),
            ep.Reset(at(35), {"I": 5}),
            ep.Campaign(at(4), "S", "R", per_day=10, end=at(33)),
        ]
        first = model.solve({"S": 5000}, [at(k) for k in range(11)], interventions=plan)
        return model.solve(first, [at(10), at(39)], interventions=plan)

    dated, numbered = compute(spell), compute(float)
    np.testing.assert_array_equal(dated["R"], numbered["R"])
    assert dated.to_pandas().index.tolist() == [DAYS[10], DAYS[39]]


def test_lengths_of_time_may_be_timedeltas_and_events_may_have_dates():
    for week in (pd.Timedelta(weeks=1), datetime.timedelta(7), np.timedelta64(168, "h")):
        assert ep.Schedule(DAYS[:2], [1, 2], period=week).period == 7
        assert ep.Move(DAYS[0], "S", "V", count=1, every=week).every == 7
        with pytest.raises(TypeError, match="unit is unknown"):
            ep.Schedule([0, 1], [1, 2], period=week)
        with pytest.raises(TypeError, match="unit is unknown"):
            ep.Move(0, "S", "V", count=1, every=week)
    model, start = ep.sir(ep.Schedule(DAYS[[0, 3]], [2, 0]), 0), {"S": 900, "I": 9}
    log = model.events(start, DAYS[9], start=DAYS[1], rng=1)
    assert log.times[0] == DAYS[1] < log.times[-1] < DAYS[3]
    assert log["I"][-1] == model.simulate(start, DAYS[[1, 9]], rng=1)["I"][0, -1]


def test_the_log_of_events_is_that_of_any_run_from_any_start():
    model, initial = ep.sir(ep.Schedule([0, 4], [0.5, 2]), 0.3), {"S": 900, "I": 9}
    runs = model.simulate(initial, [3, 6], runs=3, rng=1)
    logs = [model.events(initial, 6, start=3, run=k, rng=1) for k in range(3)]
    assert [log["I"][-1] for log in logs] == runs["I"][:, -1].tolist()
    assert logs[0].times[0] == 3 < logs[0].times[1]


def test_an_unknown_keyword_names_no_private_function():
    for call in (
        lambda: ep.summarize(STILL, {"S": 1}, [0, 1], scenarios=1),
        lambda: STILL.simulate({"S": 1}, [0, 1], scenarios=1),
    ):
        with pytest.raises(TypeError, match=r"simulate.*unexpected keyword argument 'scenarios'"):
            call()


@pytest.mark.parametrize("text", ["beta * I", "beta / N", "total(gamma)"])
def test_a_policy_sets_parameters_from_parameters_alone(text):
    with pytest.raises(ValueError, match="no count"):
        ep.sir(1, 1).solve({"S": 9}, [0, 1], interventions=[ep.When("S > 1", set={"beta": text})])


def test_dates_and_numbers_do_not_mix():
    dated = ep.sir(ep.Schedule(["2020-03-01", "2020-03-17"], [0.5, 0.1]), 0.2)
    numbered = ep.sir(ep.Schedule([0, 16], [0.5, 0.1]), 0.2)
    for model, times in [(dated, range(9)), (numbered, DAYS), (dated, [datetime.date.min, 3])]:
        with pytest.raises(TypeError, match="dates"):
            model.simulate({"S": 10}, times)
    with pytest.raises(TypeError, match="dates everywhere"):
        ep.sir(1, 1).solve(dated.solve({"S": 10}, DAYS), [39, 40])
    with pytest.raises(ValueError, match="2020-02-27 follows 2020-02-28"):
        dated.solve({"S": 10}, DAYS[[1, 0]])


def test_runs_may_start_from_states_of_their_own():
    model = ep.sir(0, 0)
    for initial in (
        {"S": [5, 6, 7], "I": 1},
        pd.DataFrame({"S": [5, 6, 7], "I": 1}),
        [{"S": k, "I": 1} for k in (5, 6, 7)],
    ):
        runs = model.simulate(initial, [0, 1])
        assert (runs["S"] + runs["I"])[:, -1].tolist() == [6, 7, 8]
    counts = np.arange(12).reshape(4, 3)
    np.testing.assert_array_equal(AGES.simulate({"S": counts}, [0, 1])["S"][:, 1], counts)
    with pytest.raises(ValueError, match="initial has 4 runs"):
        AGES.simulate({"S": counts}, [0, 1], runs=3)
    with pytest.raises(ValueError, match="runs first"):
        AGES.simulate({"S": counts.T}, [0, 1])
