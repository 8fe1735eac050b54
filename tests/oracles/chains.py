"""The chains written out from their definitions."""

import numpy as np


def sis_matrix(size, p, q):
    matrix = np.zeros((size + 1, size + 1))
    for k in range(1, size + 1):
        matrix[k, k - 1] = p * k / size
        if k < size:
            matrix[k, k + 1] = q * k / size * (1 - k / size)
    return matrix + np.diag(1 - matrix.sum(axis=1))


def sis_individual_matrix(size, p, q):
    matrix = np.zeros((2**size, 2**size))
    for state in range(2**size):
        for person in range(size):
            change = p if state >> person & 1 else q * state.bit_count() / size
            matrix[state, state ^ (1 << person)] += change / size
            matrix[state, state] += (1 - change) / size
    return matrix
