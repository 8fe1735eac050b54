"""Exact distributions of epidemics on very small graphs, by brute force."""

import itertools
from collections import Counter

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import expm_multiply


def markov_distribution(rates, stages, initial, time, reinfection=False):
    """Return the probability of each word of compartments, such as "SIR", at `time`.

    `rates[i, j]` is the rate at which i infects j. An infection goes through `stages`, a list of
    (compartment, rate of leaving it). `initial` is a word; its "I" are in the first such stage.
    """
    letters = ["S", *(letter for letter, _ in stages), "R"]
    last = len(stages)
    states = [tuple(letters.index(letter) for letter in initial)]
    index, moves = {states[0]: 0}, []
    for k, state in enumerate(states):
        for node, stage in enumerate(state):
            if stage == 0:
                rate = sum(rates[j, node] for j, other in enumerate(state) if letters[other] == "I")
            else:
                rate = stages[stage - 1][1] if stage <= last else 0
            if rate:
                following = 0 if reinfection and stage == last else stage + 1
                target = (*state[:node], following, *state[node + 1 :])
                if target not in index:
                    index[target] = len(states)
                    states.append(target)
                moves += [(rate, index[target], k), (-rate, k, k)]
    values, rows, columns = zip(*moves, strict=True)
    generator = sparse.csr_array((values, (rows, columns)), shape=(len(states),) * 2, dtype=float)
    distribution = Counter()
    for state, p in zip(
        states, expm_multiply(generator * time, np.eye(1, len(states))[0]), strict=True
    ):
        distribution["".join(letters[stage] for stage in state)] += p
    return distribution


def node_distribution(transitions, initial, cuts, weights):
    """Return the probability of each word of compartments at `cuts[-1]`, by the master equation.

    A transition is (source, target, rate), with letters for the compartments. `rate(t, x, contact)`
    gives the rate of each node in each state, where `x[letter]` is an array (states, nodes) of 0
    and 1. `weights(t)[i, j]` is the weight from i to j. Both may jump only at the `cuts`.
    """
    letters = sorted({letter for pair in transitions for letter in pair[:2]} | set(initial))
    states = np.array(list(itertools.product(range(len(letters)), repeat=len(initial))))
    words = ["".join(letters[k] for k in state) for state in states]
    x = {letter: 1.0 * (states == k) for k, letter in enumerate(letters)}
    place_values = len(letters) ** np.arange(len(initial))[::-1]

    def slope(t, p, first, last):
        t, change = min(max(t, first + 1e-9), last - 1e-9), np.zeros(len(p))
        matrix = weights(t) * (1 - np.eye(len(initial)))
        for source, target, rate in transitions:
            flow = p[:, None] * x[source] * rate(t, x, lambda values: values @ matrix)
            step = (letters.index(target) - letters.index(source)) * place_values
            arrivals = (np.arange(len(p))[:, None] + step) % len(p)
            change += np.bincount(arrivals.ravel(), flow.ravel(), len(p)) - flow.sum(axis=1)
        return change

    p = 1.0 * (np.array(words) == initial)
    for span in itertools.pairwise(cuts):
        p = solve_ivp(slope, span, p, args=span, rtol=1e-6, atol=1e-9).y[:, -1]
    return dict(zip(words, np.maximum(p, 0), strict=True))


def pairings(ends):
    """Yield every way to pair the half-edges `ends`; of an odd number, one is left over."""
    if len(ends) < 2:
        yield []
    elif len(ends) % 2:
        for k in range(len(ends)):
            yield from pairings(ends[:k] + ends[k + 1 :])
    else:
        for k in range(1, len(ends)):
            for rest in pairings(ends[1:k] + ends[k + 1 :]):
                yield [(ends[0], ends[k]), *rest]


def configuration_graphs(degrees):
    """Return the probability of each sorted tuple of edges."""
    ends = [node for node, degree in enumerate(degrees) for _ in range(degree)]
    graphs = Counter(tuple(sorted(edges)) for edges in pairings(ends))
    return {edges: ways / graphs.total() for edges, ways in graphs.items()}


def configuration_distribution(degree_law, size, rate, gamma, time):
    """Return the distribution of (S, I, N_S, N_IS, N_RS) at `time`, from one infected."""
    graphs, distribution = Counter(), Counter()
    for degrees in itertools.product(np.flatnonzero(degree_law), repeat=size):
        for edges, p in configuration_graphs(degrees).items():
            graphs[edges] += p * np.prod(np.take(degree_law, degrees))
    for edges, p in graphs.items():
        matrix = np.zeros((size, size), int)
        for a, b in edges:
            matrix[a, b] += 1
            matrix[b, a] += 1
        initial = "I" + "S" * (size - 1)
        for word, q in markov_distribution(rate * matrix, [("I", gamma)], initial, time).items():
            s, i, r = (np.array([letter == c for letter in word]) for c in "SIR")
            ends = matrix[s].sum(axis=0)
            distribution[s.sum(), i.sum(), ends.sum(), ends[i].sum(), ends[r].sum()] += p * q
    return distribution


def numbered(distribution, samples):
    """Return `samples` as numbers, and the probabilities that a mapping gives those numbers."""
    number = {outcome: k for k, outcome in enumerate(distribution)}
    return [number[sample] for sample in samples], list(distribution.values())
