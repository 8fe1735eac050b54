import pandas as pd
import pytest

import epipy as ep


@pytest.fixture
def eyam(reference_data):
    """The model, first state, times and data of the plague in Eyam."""
    table = pd.read_csv(reference_data / "inference/eyam_1666.csv", index_col="time")
    model = ep.Model(
        {"infection": ("S -> I", "beta * S * I"), "removal": ("I -> R", "gamma * I")},
        parameters={"beta": 0.019, "gamma": 3.204},
    )
    observed = {name: ep.Observed(table[name], noise="exact") for name in "SI"}
    return model, {"S": 254, "I": 7}, table.index, observed
