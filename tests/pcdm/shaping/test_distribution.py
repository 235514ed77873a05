import math

import numpy as np
import pytest
from scipy.optimize import minimize

from pcdm.shaping.distribution import entropy, gap_db, maxwell_boltzmann, uniform_energy


@pytest.mark.parametrize("ask", [2, 4, 8, 16])
def test_the_entropy_is_the_rate_up_to_both_ends(ask):
    rates = np.array([0, 1e-6, 0.1, 0.5, 0.9, 1 - 1e-6, 1]) * math.log2(ask)
    pmf = maxwell_boltzmann(ask, rates)
    assert entropy(pmf) == pytest.approx(rates, abs=1e-12)
    assert pmf[0].tolist() == [1] + [0] * (ask - 1)
    assert pmf[-1].tolist() == [1 / ask] * ask
    assert gap_db(ask, math.log2(ask), (4 * ask**2 - 1) / 3) == 0
    assert uniform_energy(ask) == (4 * ask**2 - 1) / 3


def test_a_general_optimiser_finds_the_same_distribution():
    found = minimize(
        lambda p: p @ [1, 9, 25, 49],
        bounds=[(1e-9, 1)] * 4,
        constraints={"type": "eq", "fun": lambda p: [p.sum() - 1, -p @ np.log2(p) - 1.6]},
        method="SLSQP",
        x0=[0.4, 0.3, 0.2, 0.1],
        tol=1e-12,
    )
    assert maxwell_boltzmann(4, 1.6) == pytest.approx(found.x, abs=1e-5)


@pytest.mark.parametrize(
    ("ask", "rate", "message"),
    [
        (3, 1, "ask 3 .* use 2, 4, 8 or 16"),
        (4, 2.3, "rate 2.3 .* 0 to 2 bits .* ask=8"),
        (4, -1, "rate -1"),
        (4, math.nan, "rate nan"),
    ],
)
def test_an_impossible_request_names_what_would_work(ask, rate, message):
    with pytest.raises(ValueError, match=message):
        maxwell_boltzmann(ask, rate)
