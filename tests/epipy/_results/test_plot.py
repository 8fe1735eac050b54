"""Plots of groups, scenarios, incidence and dates, and the display of a model."""

import html
import re

import numpy as np
import pandas as pd
import pytest

import epipy as ep

DAYS = pd.date_range("2020-03-01", periods=8)
SIR, START = ep.sir(0.5, 0.2), {"S": 990, "I": 10}


def groups(count):
    model = ep.Metapopulation(SIR, places=[f"g{k}" for k in range(count)], axis="age")
    return model.solve({"S": 100 * np.arange(1, count + 1), "I": 5}, DAYS)


def test_incidence_is_drawn_per_head_of_each_group():
    result = groups(3)
    data = pd.DataFrame({"g1": [41.0, 82.0]}, DAYS[1:3])
    panels = result.plot("infection", facet="age", per=1000, observed={"infection": data})
    curve, points = panels[1].lines
    np.testing.assert_array_equal(curve.get_xdata(), DAYS.values[1:])
    np.testing.assert_allclose(curve.get_ydata(), result.incidence("infection")[:, 1] / 0.205)
    np.testing.assert_allclose(points.get_ydata(), [200, 400])
    assert [panel.get_title() for panel in panels] == ["g0", "g1", "g2"]
    assert panels[0].figure.get_supylabel() == "infection per day, per 1,000 people"


def test_many_curves_have_colours_of_their_own_and_a_legend_that_fits():
    ax = groups(16).plot("I", kind="lines")
    assert len({line.get_color() for line in ax.lines}) == 16
    ax.figure.draw_without_rendering()
    box, frame = ax.get_legend().get_window_extent(), ax.figure.bbox
    assert frame.contains(box.x0, box.y0)
    assert frame.contains(box.x1, box.y1)


def test_very_many_places_make_a_heat_map_or_a_total():
    result = groups(95)
    (mesh,) = result.plot("I", places=result.places).collections
    np.testing.assert_array_equal(mesh.get_array(), result["I"].T)
    np.testing.assert_allclose(result.plot("I").lines[0].get_ydata(), result["I"].sum(axis=1))


def test_scenarios_are_labelled_by_their_values():
    values = {"beta": [0.25, ep.Schedule([0, 3], [0.5, 0.1])]}
    ax = SIR.sweep(START, range(9), values, method="ode").plot("I")
    assert ax.get_legend_handles_labels()[1] == ["I, beta = 0.25", "I, beta = 0.5, 0.1 from 3"]


def test_dates_and_numbers_never_share_a_plot():
    dated, numbered = SIR.solve(START, DAYS), SIR.solve(START, range(8))
    for draw in (
        lambda: numbered.plot("I", observed={"I": pd.Series(1, DAYS)}),
        lambda: dated.plot("I", observed={"I": pd.Series(1, range(8))}),
        lambda: dated.plot("I", solution=numbered),
        lambda: dated.plot("I", ax=numbered.plot("I")),
        lambda: numbered.plot("I", ax=dated.plot("I")),
    ):
        with pytest.raises(TypeError, match="dates everywhere"):
            draw()


def test_a_notebook_shows_the_equations_and_escapes_names():
    name = "<img src=x> & $a$"
    model = ep.Model({name: ("2 S -> I", "S * (S - 1) < 1e-3"), "exit": ("I ->", "1e-3 * (I + 1)")})
    for shown in (model, ep.Metapopulation(model, places=["<b>"])):
        page = shown._repr_html_()
        assert set(re.findall(r"<(\w+)", page)) == {"div", "p", "b", "table", "tr", "th", "td"}
        assert page.count("<b>") == 1
        cells = [html.unescape(cell) for cell in re.findall(r"<td[^>]*>(.*?)</td>", page)]
        assert cells[0] == name
        assert cells[-3:] == [
            "- 2 * (S * (S - 1) < 1e-3)",
            "dI/dt =",
            "(S * (S - 1) < 1e-3) - 1e-3 * (I + 1)",
        ]
