"""Exact distributions of epidemics on very small graphs, by brute force."""

import itertools
from collections import Counter

import numpy as np
from scipy import sparse
from scipy.linalg import expm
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


def piecewise_distribution(rates, step, gamma, initial, reinfection):
    """Return the chance of each word in SIR or SIS, after a `step` at each matrix of `rates`."""
    words = list(map("".join, itertools.product("SIR", repeat=len(initial))))
    distribution = np.eye(len(words))[words.index(initial)]
    for matrix in rates:
        generator = np.zeros((len(words),) * 2)
        for (k, word), node in itertools.product(enumerate(words), range(len(initial))):
            force = sum(matrix[j, node] for j, letter in enumerate(word) if letter == "I")
            moves = {"S": ("I", force), "I": ("S" if reinfection else "R", gamma), "R": ("R", 0)}
            letter, rate = moves[word[node]]
            generator[k, words.index(word[:node] + letter + word[node + 1 :])] += rate
            generator[k, k] -= rate
        distribution = distribution @ expm(generator * step)
    return dict(zip(words, np.maximum(distribution, 0), strict=True))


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
