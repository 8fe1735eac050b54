"""Extreme and odd values in the calls on networks give a sound answer or a deliberate error."""

import numpy as np
import pytest

import epipy as ep
from support import is_deliberate

PAIRS, TIMES, BOUND = [(0, 1), (1, 2)], [0, 1, 2], {"max_events": 1000, "rng": 1}
CONTACTS = ep.TemporalNetwork([0, 0.5], PAIRS, duration=1)
MODEL = ep.NetworkModel(ep.sirs(2, 1, 1), CONTACTS.repeated())
LIMIT = ep.ConfigurationSIR([0.2, 0.3, 0.5], 2, 1)


def spread(contacts, rate=2):
    sis = ep.NetworkSIS(contacts, rate, 1).simulate(1, TIMES, **BOUND)["S"]
    return sis + ep.NetworkModel(ep.sis(rate, 1), contacts).simulate({"I": 1}, TIMES, **BOUND)["S"]


CALLS = {
    "starts": lambda x: spread(ep.TemporalNetwork([0, x], PAIRS, duration=1).repeated()),
    "edges": lambda x: spread(ep.TemporalNetwork([0, 1], x, duration=1)),
    "duration": lambda x: spread(ep.TemporalNetwork([0, 1], PAIRS, duration=x).repeated()),
    "weights": lambda x: spread(ep.TemporalNetwork([0, 1], PAIRS, ends=[2, 2], weights=[x, 1])),
    "period": lambda x: spread(CONTACTS.repeated(x)),
    "table": lambda x: ep.TemporalNetwork.from_table(x, duration=1).n_contacts,
    "columns": lambda x: ep.TemporalNetwork.from_table([[0, 1, 2]], columns=(x, 1, 2), end=2).end,
    "schedule": lambda x: spread(CONTACTS.repeated(), ep.Schedule([0, 1], [1, x], kind="linear")),
    "parameter": lambda x: MODEL.with_parameters(beta=x).simulate({"I": 1}, TIMES, **BOUND)["I"],
    "initial": lambda x: MODEL.simulate({"I": x}, TIMES, **BOUND)["I"],
    "times": lambda x: MODEL.simulate({"I": 1}, [0, x], **BOUND)["I"],
    "details": lambda x: MODEL.simulate({"I": 1}, TIMES, details=x)["I"],
    "count": lambda x: MODEL.simulate({}, TIMES, interventions=[ep.Move(1, "S", "I", count=x)])[
        "I"
    ],
    "until": lambda x: len(MODEL.events({"I": 1}, x, **BOUND)),
    "immune in runs": lambda x: LIMIT.simulate(20, 2, TIMES, immune=x)["S"],
    "immune in the limit": lambda x: LIMIT.solve(0.1, TIMES, immune=x)["S"],
    "infected by degree": lambda x: LIMIT.solve([0, x, 0], TIMES, measures=True)["mu_RS"],
    "measures": lambda x: LIMIT.solve({"mu_S": [0, 1], "mu_IS": [0, x]}, TIMES)["I"],
    "small outbreaks": lambda x: LIMIT.outbreak_size_distribution(5, infected=x, immune=[0, x, x]),
    "blocks": lambda x: ep.Network.stochastic_block([3, x], [[1, x], [x, 0]]).degrees,
    "attachment": lambda x: ep.Network.barabasi_albert(5, x).degrees,
}
VALUES = [np.nan, np.inf, -1.0, 0, 5e-324, 1e-300, 1e-12, 1, 1e30, 1e300, 2**64]
VALUES += [None, True, "3", 1j, [], [[]], {}, [[1], [1, 2]]]


@pytest.mark.parametrize("name", CALLS)
def test_a_sound_answer_or_a_deliberate_error(name):
    faults = []
    for value in VALUES:
        try:
            assert np.all(CALLS[name](value) >= 0)
        except Exception as error:
            if not is_deliberate(error):
                faults.append(f"{value!r}: {error!r}")
    assert not faults, "\n".join(faults)
