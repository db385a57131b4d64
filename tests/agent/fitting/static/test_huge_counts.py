import numpy as np
import pytest
import scipy.special as sp
import scipy.stats as st

from firstk import Forecast, Group, InputError, Observed, Poisson, Policy, evaluate, fit
from firstk.fitting.static.spectrum import Budget


def test_an_observed_count_of_a_trillion_is_answered():
    found = evaluate(Policy(10, 25.0), Forecast([Group(st.expon(), Observed([3, 10**12]))]))
    best_ten = 10 * (1 + sp.digamma(10**12 + 1) - sp.digamma(11))  # from the order statistics of exponentials
    assert found.prophet == pytest.approx((3 + best_ten) / 2, rel=1e-9)


def test_a_demand_too_wide_to_hold_is_refused():
    with pytest.raises(InputError, match="too large"):
        fit(Forecast([Group(st.expon(), Poisson(1e15))]), 10**14)


def test_work_that_adds_up_is_refused(monkeypatch):
    monkeypatch.setattr("firstk.fitting.static.demand.Budget", lambda: Budget(1e7))  # far above any one window here
    counts = np.linspace(10**10, 10**12, 200).round()
    with pytest.raises(InputError, match="too far apart"):
        evaluate(Policy(10, 7.0), Forecast([Group(st.expon(), Observed(counts))]))
