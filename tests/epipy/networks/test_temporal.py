"""Temporal networks as data."""

import pickle

import numpy as np
import pandas as pd
import pytest

import epipy as ep


def weights_by_step(starts, ends, pairs, weights, directed):
    """Return the weight of each pair in each unit of time, by the documented rule."""
    table = np.zeros((4, 4, 40))
    for start, end, (a, b), weight in zip(starts, ends, pairs, weights, strict=True):
        for i, j in [(a, b)] if directed else [(a, b), (b, a)]:
            table[i, j, start:end] = np.maximum(table[i, j, start:end], weight * (i != j))
    return table


@pytest.mark.parametrize("seed", range(20))
def test_rows_in_any_order_overlap_with_the_largest_weight(seed):
    rng = np.random.default_rng(seed)
    rows, directed = rng.integers(2, 40), seed % 2 == 0
    starts = rng.integers(0, 20, rows)
    ends, pairs = starts + rng.integers(0, 20, rows), rng.integers(0, 4, (rows, 2))
    weights = rng.integers(0, 4, rows) if seed % 3 else None
    contacts = ep.TemporalNetwork(
        starts, pairs, ends=ends, weights=weights, nodes=range(4), directed=directed
    )
    ones = np.ones(rows)
    table = weights_by_step(starts, ends, pairs, ones if weights is None else weights, directed)
    begins = (np.diff(table, prepend=0) != 0) & (table > 0)
    for network in contacts, pickle.loads(pickle.dumps(contacts)):
        assert network.n_contacts == begins.sum() // (1 if directed else 2)
        assert np.array_equal(network.flatten(average=False).to_scipy().toarray(), table.sum(2))
        span = ends.max() - starts.min()
        assert np.allclose(network.flatten().to_scipy().toarray(), table.sum(2) / span)
        assert np.allclose(network.repeated(50).flatten().to_scipy().toarray(), table.sum(2) / 50)


def test_tables_with_dates_count_days():
    start = pd.Timestamp("2013-06-24 08:00:20") + pd.to_timedelta([40, 0, 20, 100], "s")
    table = pd.DataFrame({"a": list("xxyz"), "b": list("yyxx"), "when": start})
    table["length"] = pd.Timedelta("20s")
    table["until"] = table["when"] + table["length"]
    for how in {"duration": pd.Timedelta("20s")}, {"duration": "length"}, {"end": "until"}:
        contacts = ep.TemporalNetwork.from_table(table, columns=("when", 0, "b"), **how)
        contacts = pickle.loads(pickle.dumps(contacts))
        assert (contacts.nodes, contacts.n_contacts) == (("x", "y", "z"), 2)
        assert (contacts.start, contacts.end) == (start[1], table["until"][3])
        seconds = contacts.flatten(average=False).to_scipy().toarray()[0] * 86_400
        assert seconds == pytest.approx([0, 60, 20])
    assert contacts.repeated(np.timedelta64(12, "h")).period == 0.5
    with pytest.raises(ValueError, match="give it a unit"):
        ep.TemporalNetwork.from_table(table, columns=("when", "a", "b"), duration=20)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either duration= or ends="),
        ({"duration": 0}, "must be positive"),
        ({"duration": [1, 2, 3]}, "one for each"),
        ({"duration": np.timedelta64(1, "s")}, "times are numbers"),
        ({"ends": [1, 2]}, "contact 1 ends at 2, before"),
        ({"duration": 1, "period": 5}, "at least the 6"),
        ({"duration": 1, "weights": [1, -1]}, "at least 0"),
    ],
)
def test_bad_input_is_explained(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        ep.TemporalNetwork([0, 5], [(0, 1), (1, 2)], **options)
