import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import epipy as ep
from epipy.compartments._language.bytecode import Formulas
from epipy.compartments._language.expression import TIME, derivatives, regroup, variable
from epipy.compartments._language.intervals import CLOSES, OPENS, bounds
from epipy.compartments._language.parser import parse_rate
from epipy.compartments._language.printing import unparse

NAMES = {"x": variable("x"), "y": variable("y"), "t": variable(TIME)}


def parse(text):
    return parse_rate(text, NAMES, "test")


def evaluate(expression, **values):
    values = {TIME if name == "t" else name: value for name, value in values.items()}
    return Formulas([expression], width=max(map(np.size, [0, *values.values()])))(values)[0]


def compound(parts):
    pairs = st.tuples(parts, parts)
    forms = ["({} + {})", "({} - {})", "({} * {})", "({} / {})", "min({}, {})", "max({}, {})"]
    forms += ["({} < {})", "({} >= {})", "({} == {})", "({})**({})", "({} % (0.3 + {}))"]
    single = ["exp({})", "log({})", "sqrt({})", "sin({})", "cos({})", "(-{})", "({})**2"]
    single += [
        "({})**3",
        "({})**-1",
        "({})**6",
        "({})**-5",
        "abs({})",
        "floor({} + 0.13)",
        "tanh({})",
    ]
    return st.one_of(
        st.builds(lambda form, pair: form.format(*pair), st.sampled_from(forms), pairs),
        st.builds(str.format, st.sampled_from(single), parts),
    )


texts = st.recursive(st.sampled_from(["x", "y", "t", "t", "0.7", "2.0"]), compound, max_leaves=8)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 2 * 3", 7), ("8 / 4 / 2", 1), ("8 - 4 - 2", 2), ("-x**2", -9), ("2**3**2", 512),
        ("2^-1", 0.5), ("x**0", 1), ("x ** y", 81), ("y**0.5", 2), ("1e-3 + .5 + 2.", 2.501),
        ("min(x, y, 1)", 1), ("max(x, y)", 4), ("1 < x < y", 1), ("1 < y < x", 0), ("x != y", 1),
        ("x == 3", 1), ("x >= 3", 1), ("x > 3", 0), ("(x - 3) / (y - 4)", 0), ("+x - -y", 7),
        ("x\n+\ty", 7), ("1 / (x - 3)", math.inf), ("min(sqrt(-x), 1)", math.nan),
        ("10 % x", 1), ("-10 % x", 2), ("10 % -x", -2), ("2 * 7 % y * x", 6), ("abs(x - y)", 1),
    ],
)  # fmt: skip
def test_meaning(text, expected):
    np.testing.assert_allclose(evaluate(parse(text), x=3, y=4), expected)


@pytest.mark.parametrize("name", ["exp", "log", "sqrt", "sin", "cos", "tanh", "abs", "floor"])
def test_functions_match_numpy_to_a_few_ulps(name):
    rng = np.random.default_rng(1)
    x = rng.normal(size=30_000) * 10.0 ** rng.integers(-8, 9, 30_000)
    x = np.r_[x, 1 + x * 1e-9, np.arange(99) * np.pi / 2, 5e-324, 709.5, -740, np.inf, np.nan]
    with np.errstate(all="ignore"):
        expected = getattr(np, name)(x)
    np.testing.assert_allclose(
        evaluate(parse(f"{name}(x)"), x=x), expected, rtol=3e-15 if name == "tanh" else 1e-15
    )


@settings(max_examples=200)
@given(texts)
def test_regrouping_keeps_the_value_and_derivatives_match_differences(text):
    rate, point = parse(text), {"y": 0.61, "t": 1.37}
    values = evaluate(rate, x=0.83 + np.array([-1e-6, 0, 1e-6]), **point)
    if not (np.abs(values) < 1e6).all():
        return
    (regrouped,) = regroup([rate], frozenset("x"), {"y": variable("y")})
    np.testing.assert_allclose(evaluate(regrouped, x=0.83, **point), values[1], 1e-9, 1e-12)
    slope = evaluate(derivatives([rate], "x")[0], x=0.83, **point)
    if np.isfinite(slope):
        np.testing.assert_allclose(slope, (values[2] - values[0]) / 2e-6, 1e-3, 1e-4)


@given(texts)
def test_printed_text_is_read_back_as_the_same_rate(text):
    rate = parse(text)
    point = {"x": 0.83, "y": 0.61, "t": 1.37}
    np.testing.assert_array_equal(evaluate(parse(unparse(rate)), **point), evaluate(rate, **point))


@pytest.mark.parametrize("period", [7, 49, 365])
def test_remainders_of_whole_numbers_stay_exact_when_regrouped(period):
    (rate,) = regroup([parse(f"x % {period}")], frozenset("x"))
    np.testing.assert_array_equal(evaluate(rate, x=np.arange(5000)), np.arange(5000) % period)


def test_the_names_of_functions_stay_usable_as_parameters():
    names = ["abs", "floor", "tanh", "contact", "total"]
    rate = " + ".join(f"{name} * {name}(0.0)" for name in names) + " + total * contact"
    model = ep.Model({"import": ("-> I", rate)}, parameters=dict.fromkeys(names, 2))
    assert model.solve({}, [0, 1])["I"][-1] == pytest.approx(4)


@settings(max_examples=400)
@given(texts, st.floats(-3, 3), st.floats(0, 4))
def test_bounds_hold_throughout_a_window(text, opens, length):
    rate, state = parse(text), {"x": 3.0, "y": -0.5}
    window = {OPENS: opens, CLOSES: opens + length}
    low, high = (evaluate(end, **state, **window) for end in bounds([rate], frozenset("x"))[0])
    values = evaluate(rate, t=np.linspace(opens, opens + length, 101), **state)
    values = values[np.isfinite(values)]
    slack = 1e-9 * (1 + np.abs(values))
    assert not (values > high + slack).any()
    assert not (values < low - slack).any()


@pytest.mark.filterwarnings("ignore::epipy.ModelWarning")
@settings(max_examples=200)
@given(st.text() | st.text("SIbeta()+-*/^<>=,.019e min"), st.text() | st.text("SI2 +->"))
def test_any_text_gives_a_model_or_a_value_error(rate, sides):
    for pair in [("S -> I", rate), (sides, "1")]:
        try:
            model = ep.Model({"a": pair}, parameters={"beta": 1})
            runs = model.simulate(dict.fromkeys(model.compartments, 3), [0, 1], max_events=99)
        except ValueError as error:
            message = str(error)
        else:
            message = repr(runs)
        assert message


def test_awkward_names_just_work():
    model = ep.Model(
        {"λ": ("S -> Sa", "lambda * S"), "b": ("Sa -> Été", "β * gamma * exp * Sa + 0 * exp(t)")},
        parameters={"lambda": 2, "β": 0.5, "gamma": 4, "exp": 0.5},
    )
    solution = model.solve({"S": 1}, [0, 1])
    np.testing.assert_allclose(solution["Sa"][1], 2 * (np.exp(-1) - np.exp(-2)), rtol=1e-7)
    assert model.with_parameters(**{"lambda": 3}).parameters["lambda"] == 3


def test_n_is_the_population_unless_defined():
    declaration = {"a": ("-> X", "N")}
    assert ep.Model(declaration).solve({"X": 1}, [0, 1])["X"][1] == pytest.approx(math.e)
    fixed = ep.Model(declaration, parameters={"N": 5})
    assert fixed.solve({"X": 1}, [0, 1])["X"][1] == pytest.approx(6)


def test_the_longest_and_deepest_rates_work():
    for rate, value in [("+".join(["X"] * 5000), 5000), ("(" * 48 + "X" + ")**4" * 48, 1)]:
        model = pickle.loads(pickle.dumps(ep.Model({"a": ("X -> X + Y", rate)})))
        assert model.solve({"X": 1}, [0, 1])["Y"][1] == pytest.approx(value)


@pytest.mark.parametrize(
    ("sides", "rate", "message"),
    [
        ("I -> R", "gama * I", "unknown name 'gama' in the rate of 'go'; did you mean 'gamma'"),
        ("I -> R", "tan(I)", "unknown function 'tan'"),
        ("I -> R", "__import__('os')", "unknown function"),
        ("I -> R", "I.real", "expected an operator"),
        ("I -> R", "2 I", "expected an operator such as '\\*', but found 'I' at character 3"),
        ("I -> R", "(I", "found the end"),
        ("I -> R", "", "expected a number"),
        ("I -> R", "min(I)", "second argument"),
        ("I -> R", "1e999", "below 1e308"),
        ("I -> R", "(" * 51 + "I" + ")" * 51, "more than 50 deep"),
        ("I -> R", "-" * 9000 + "I", "more than 50 deep"),
        ("I -> R", "I+" * 5000 + "I", "the limit is 10,000"),
        ("I -> R", "I * (t > 2020-03-17)", "seems to hold a date"),
        ("I -> R", "I * max(0, t - 2020-3-17)", "seems to hold a date"),
        ("I -> R", "I * (t >= '2020-03-17')", "seems to hold a date"),
        ("I -> R", "I * (t < 17/03/2020)", "seems to hold a date"),
        ("I -> R", "I * (2020/3/17 <= t)", "seems to hold a date"),
        ("I -> 0", "I", "leave the side empty"),
        ("I R", "I", "one arrow"),
        ("I <-> R", "I", "cannot read 'I <'"),
        ("1.5 I -> R", "I", "whole number"),
        ("->", "1", "names no compartment"),
        ("t -> R", "1", "'t' names time"),
        ("gamma -> R", "1", "both a compartment and a parameter"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_declarations_are_explained(sides, rate, message):
    with pytest.raises(ValueError, match=message):
        ep.Model({"go": (sides, rate)}, parameters={"gamma": 1})


@pytest.mark.parametrize(
    "text",
    [
        "I > 5 and t < 9", "(I > 5) & (t < 9)", "I > 5 or t < 9", "(I > 5) | (t < 9)",
        "not I > 5", "a if t < 9 else b", "t // 7",
    ],
)  # fmt: skip
def test_the_remedy_for_syntax_from_python_means_what_python_does(text):
    names = NAMES | {name: variable(name) for name in "Iab"}
    with pytest.raises(ValueError, match="cannot read") as error:
        parse_rate(text, names, "test")
    remedy = parse_rate(str(error.value).split("'")[-2], names, "test")
    for infected, t in [(0, 0), (0, 15), (7, 0), (7, 15)]:
        values = {"I": infected, "t": t, "a": 2, "b": 3}
        assert evaluate(remedy, **values) == eval(text, values)


def test_arithmetic_is_not_taken_for_a_date():
    assert evaluate(parse("2020 - 3 - 17 + 1/10/2000 + 1000-10-10"), x=0) == 2980.00005


def test_models_are_immutable_and_print_as_their_declaration():
    model = ep.seirs(0.5, 0.2, 0.1, 0.01)
    assert eval(repr(model), {"Model": ep.Model}) == model
    assert model.with_parameters(beta=1) != model
    assert hash(pickle.loads(pickle.dumps(model))) == hash(model)
    with pytest.raises(TypeError):
        model.parameters["beta"] = 1
    with pytest.raises(ValueError, match="did you mean 'beta'"):
        model.with_parameters(Beta=1)
    with pytest.raises(ValueError, match="beta must be at least 0"):
        ep.sir(-1, 1)
