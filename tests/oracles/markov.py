"""The exact distribution of a small Markov chain, from a function that lists a state's jumps."""

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp

from support import assert_distribution, assert_mean


def explore(start, jumps):
    """Return every state that can be reached, by index. `jumps` yields (state, rate) pairs."""
    index, queue = {start: 0}, [start]
    for state in queue:
        for target, _ in jumps(state):
            if target not in index:
                index[target] = len(index)
                queue.append(target)
    return index


def generator(index, jumps):
    entries = [(rate, index[to], k) for state, k in index.items() for to, rate in jumps(state)]
    rates, rows, columns = zip(*entries, strict=True)
    matrix = sparse.coo_array((rates, (rows, columns)), shape=(len(index), len(index)))
    return matrix - sparse.diags_array(matrix.sum(axis=0))


def distribution_at(start, jumps, until):
    """Solve the master equation, where `jumps(state, t)` yields the same targets at every t."""
    index = explore(start, lambda state: jumps(state, 0.0))
    path = solve_ivp(
        lambda t, p: generator(index, lambda state: jumps(state, t)) @ p,
        (0, until),
        np.eye(len(index))[0],
        rtol=1e-7,
        atol=1e-10,
    )
    return index, np.maximum(path.y[:, -1], 0)


def assert_final_distribution(runs, index, distribution):
    """The last states of `runs`, compartment after compartment, follow `distribution`."""
    last = np.column_stack([runs[name][:, -1] for name in runs.compartments])
    assert_mean(last, distribution @ np.array(list(index)), sigmas=3.5)
    table = np.full(np.max(list(index), axis=0) + 1, -1)
    table[tuple(np.transpose(list(index)))] = list(index.values())
    assert_distribution(table[tuple(last.T)], distribution)
