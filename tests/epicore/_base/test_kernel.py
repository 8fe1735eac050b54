"""A kernel that drops a run midway, as the Cython interface may make it, starts the next clean."""

import numpy as np
import pytest
from scipy import stats

import epipy as ep
from epicore._base import kernel as _kernel
from families import FAMILIES

KEY, NO_LIMIT = (1, 2, 3, 4), 2**62

TIMES, START, PERIOD = np.linspace(0, 8, 5), {"S": 4500, "I": 500}, stats.gamma(3, scale=0.4)
GRAPH = ep.Network.erdos_renyi(20_000, 6, rng=1)
DETAILS = {"immune": 50, "details": ["infector", "infection_time", "infection_probability"]}
WANING = ep.InfectionAge(3, PERIOD, 0.5, susceptibility=lambda age: min(age / 2, 1))

# Options and sizes with which a kernel keeps more state.
CASES = {name: (call, {}) for name, call in FAMILIES.items()} | {
    "leap": ((ep.sir(2, 1), START, TIMES), {"method": "leap", "step": 0.1}),
    "individuals": (FAMILIES["SISChain"], {"individuals": True}),
    "measures": (FAMILIES["ConfigurationSIR"], {"measures": True}),
    "large SIR": ((ep.NetworkSIR(GRAPH, 0.5, PERIOD, latent=0.5), 500, TIMES), DETAILS),
    "large SIS": ((ep.NetworkSIS(GRAPH, 0.4, PERIOD), 500, TIMES), DETAILS),
    "waning": ((WANING, START, TIMES), {}),
}


def finish(kernel, job, run, max_events=NO_LIMIT):
    """Return the status and the outputs of one run."""
    outputs = job.allocate(1)
    kernel.load(KEY, run, outputs, max_events)
    while (status := kernel.advance()) == _kernel.PAUSED:
        pass
    return status, outputs


@pytest.mark.parametrize("share", [0, 0.02, 0.3, 0.6, 0.95])
@pytest.mark.parametrize("case", CASES)
def test_a_dropped_run_leaves_no_trace(case, share):
    call, options = CASES[case]
    job = ep.prepare(*call, **options)
    kernel = job.kernel()
    for dropped, run in [(0, 0), (0, 1), (2, 1)]:
        # max_events spends the budget, so the kernel stops as it would for a pause.
        events = finish(job.kernel(), job, dropped)[1]["events"][0]
        assert finish(kernel, job, dropped, int(share * events))[0] == _kernel.TOO_MANY_EVENTS
        np.testing.assert_equal(finish(kernel, job, run), finish(job.kernel(), job, run))
