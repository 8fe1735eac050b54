"""The observation model: series of data, their times and places, their means and noise."""

# ruff: noqa: F401
from epipy.inference._observation.measurement import (
    Measurement,
    firings,
    read_measurements,
    without_data,
)
from epipy.inference._observation.noise import EXACT_TOLERANCE, NOISES, Noise
from epipy.inference._observation.observed import Observed
from epipy.inference._observation.predictor import Predictor
from epipy.inference._observation.series import Setting, describe, with_observation_parameters
from epipy.inference._observation.totals import varying_axes
