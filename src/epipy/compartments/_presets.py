"""The classic models, as ordinary declarations."""

from __future__ import annotations

import itertools

from epipy._utils import validation as check
from epipy.compartments._model import Model
from epipy.compartments._schedule import Schedule


def _chain(path: str, **parameters: float | Schedule) -> Model:
    """Declare the model in which people pass through the compartments that `path` spells."""
    for name, value in parameters.items():
        check.reals(name, value.values if isinstance(value, Schedule) else value, low=0)
    exits = {
        "S": ("infection", "beta * S * I / N"),
        "E": ("onset", "sigma * E"),
        "I": ("recovery", "gamma * I"),
        "R": ("waning", "omega * R"),
    }
    transitions = {exits[a][0]: (f"{a} -> {b}", exits[a][1]) for a, b in itertools.pairwise(path)}
    return Model(transitions, parameters=parameters, infected=[c for c in "EI" if c in path])


def sir(beta: float | Schedule, gamma: float | Schedule) -> Model:
    """Return the SIR model: recovery gives immunity for life.

    Parameters
    ----------
    beta : float or Schedule
        The rate of infectious contacts: "infection" has rate ``beta * S * I / N``.
    gamma : float or Schedule
        One over the mean infectious period: "recovery" has rate ``gamma * I``.

    Returns
    -------
    Model
    """
    return _chain("SIR", beta=beta, gamma=gamma)


def sis(beta: float | Schedule, gamma: float | Schedule) -> Model:
    """Return the SIS model: recovery gives no immunity.

    Parameters
    ----------
    beta : float or Schedule
        The rate of infectious contacts: "infection" has rate ``beta * S * I / N``.
    gamma : float or Schedule
        One over the mean infectious period: "recovery" has rate ``gamma * I``.

    Returns
    -------
    Model
    """
    return _chain("SIS", beta=beta, gamma=gamma)


def seir(beta: float | Schedule, sigma: float | Schedule, gamma: float | Schedule) -> Model:
    """Return the SEIR model: SIR with a latent period.

    Parameters
    ----------
    beta : float or Schedule
        The rate of infectious contacts: "infection" has rate ``beta * S * I / N``.
    sigma : float or Schedule
        One over the mean latent period: "onset" has rate ``sigma * E``.
    gamma : float or Schedule
        One over the mean infectious period: "recovery" has rate ``gamma * I``.

    Returns
    -------
    Model
    """
    return _chain("SEIR", beta=beta, sigma=sigma, gamma=gamma)


def sirs(beta: float | Schedule, gamma: float | Schedule, omega: float | Schedule) -> Model:
    """Return the SIRS model: SIR with immunity that ends.

    Parameters
    ----------
    beta : float or Schedule
        The rate of infectious contacts: "infection" has rate ``beta * S * I / N``.
    gamma : float or Schedule
        One over the mean infectious period: "recovery" has rate ``gamma * I``.
    omega : float or Schedule
        One over the mean immune period: "waning" has rate ``omega * R``.

    Returns
    -------
    Model
    """
    return _chain("SIRS", beta=beta, gamma=gamma, omega=omega)


def seirs(
    beta: float | Schedule,
    sigma: float | Schedule,
    gamma: float | Schedule,
    omega: float | Schedule,
) -> Model:
    """Return the SEIRS model: SEIR with immunity that ends.

    Parameters
    ----------
    beta : float or Schedule
        The rate of infectious contacts: "infection" has rate ``beta * S * I / N``.
    sigma : float or Schedule
        One over the mean latent period: "onset" has rate ``sigma * E``.
    gamma : float or Schedule
        One over the mean infectious period: "recovery" has rate ``gamma * I``.
    omega : float or Schedule
        One over the mean immune period: "waning" has rate ``omega * R``.

    Returns
    -------
    Model
    """
    return _chain("SEIRS", beta=beta, sigma=sigma, gamma=gamma, omega=omega)
