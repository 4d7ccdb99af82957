import numpy as np
import pandas as pd
import pytest

import femgpd_dask as fg


@pytest.fixture(scope="session")
def rain():
    """Twenty years of independent days at three gauges, as a new user would hold them."""
    rng = np.random.default_rng(0)
    days = pd.date_range("1991", "2010-12-31")
    amounts = (rng.random((len(days), 3)) < 0.4) * rng.gamma(0.8, 8, (len(days), 3))
    return pd.DataFrame(amounts.round(1), days, ["north", "south", "<b>west</b>"])


@pytest.fixture(scope="module")
def events(rain, client):
    warming = pd.Series(np.linspace(0, 1, len(rain)), rain.index)
    return fg.extract_events(rain, threshold={"value": 20}, covariates={"warming": warming})


@pytest.fixture(scope="module")
def result(events):
    return fg.fit(events, regimes=1, criterion="aic")
