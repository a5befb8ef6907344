import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

from jaxscore.inference import kalliovirta, serial
from jaxscore.inference.sums import weighted_chi_squared_tail

Z = np.array([0.5, -1.2, 0.3, 2.5, -0.4])


def noise(seed, *shape):
    return np.random.default_rng(seed).standard_normal(shape)


def portmanteau(*arguments):
    return serial.portmanteau(*arguments).result


def test_ljung_box_is_its_formula():
    r = np.correlate(Z, Z, "full")[5:7] / (Z @ Z)
    assert portmanteau(Z, 2, "Ljung-Box").statistic == pytest.approx(35 * (r**2 / [4, 3]).sum())


def test_the_tail_of_weighted_squares():
    assert weighted_chi_squared_tail(np.full(3, 2.0), 30) == pytest.approx(stats.chi2.sf(15, 3))
    # Two pairs of equal weights make a sum of two exponential variables.
    exact = (np.exp(-7 / 2) - 0.3 * np.exp(-7 / 0.6)) / 0.7
    found = weighted_chi_squared_tail(np.array([1, 1, 0.3, 0.3]), 7)
    assert found == pytest.approx(exact, abs=0.002)


def test_portmanteau_check_values():
    assert portmanteau(Z, 2).statistic == pytest.approx(0.7666665176, abs=1e-9)
    robust = portmanteau(Z, 2, "Q*")
    assert robust.statistic == pytest.approx(1.156430204, abs=1e-9)
    assert robust.pvalue == pytest.approx(np.exp(-1.156430204 / 2))


@given(
    st.integers(0, 1000),
    st.floats(-6, 6),
    st.integers(0, 9),
    st.sampled_from(["Q", "Q*", "Ljung-Box"]),
)
def test_portmanteau_ignores_units_and_padding(seed, power, padding, kind):
    u = noise(seed, 60)
    other = np.pad(u * 10**power, padding, constant_values=np.nan)
    assert portmanteau(other, 4, kind) == pytest.approx(portmanteau(u, 4, kind))


def test_gaps_leave_the_mean_of_q_at_its_degrees_of_freedom():
    series = np.where(noise(1, 400, 300) > 0.3, np.nan, noise(0, 400, 300))
    assert np.mean([portmanteau(u, 5).statistic for u in series]) == pytest.approx(5, abs=0.4)


def test_lags_without_pairs_cost_degrees_of_freedom():
    u = noise(0, 100)
    u[::2] = np.nan
    assert portmanteau(u, 6).df == 3
    assert np.isnan(portmanteau(np.zeros(20), 2).pvalue)


def test_automatic_choice_finds_a_distant_lag():
    u = noise(0, 1000)
    assert serial.automatic_portmanteau(u).lags == 1
    echo = signal.lfilter([1, *[0] * 6, 0.4], 1, u)
    chosen = serial.automatic_portmanteau(echo)
    assert (chosen.lags, chosen.df) == (7, 1)
    assert chosen.statistic == pytest.approx(portmanteau(echo, 7, "Q*").statistic)


def test_lm_is_t_times_r_squared_and_passes_over_spanned_regressors():
    scores, extra = noise(0, 200, 3), noise(1, 200, 4)
    scores -= scores.mean(0)
    unexplained = np.linalg.lstsq(np.c_[scores, extra[:, :2]], np.ones(200))[1][0]
    result, taken = serial.lagrange_multiplier(scores, np.c_[scores @ [1, 2, 3], extra], 2)
    assert result[:2] == pytest.approx((200 - unexplained, 2))
    assert taken == [1, 2]


def test_bowman_shenton_is_scipys_jarque_bera():
    u = np.exp(noise(0, 90) / 3)
    result = serial.bowman_shenton(np.append(u, np.nan))
    assert (result.statistic, result.pvalue) == pytest.approx(tuple(stats.jarque_bera(u)))


def test_kalliovirta_with_and_without_derivatives_is_jarque_bera_in_a_long_sample():
    """With an estimated mean, the variance of the third moment falls from 15 to 6."""
    r, long = noise(0, 500), noise(1, 400_000)
    third = lambda r, lags: kalliovirta.Moments(r[:, None] ** 3, 3 * r[:, None] ** 2)  # noqa: E731
    for slopes in (-np.ones((len(long), 1)), None):
        sample = kalliovirta.Sample(long, long[:, None], slopes)
        found = kalliovirta.moment_test(third, r, sample).result.statistic
        assert found == pytest.approx(500 * np.mean(r**3) ** 2 / 6, rel=0.05)
