import numpy as np
import pytest
from scipy import stats

from jaxscore import distributions as dist
from tests.distributions.compiling import quickly


@pytest.mark.usefixtures("x64")
def test_they_are_the_laws_of_fernandez_and_steel():
    y, loc, scale, skew = np.array([-40, -1, 0.3, 0.31, 2, 9]), 0.3, 1.7, 1.4

    def found(y):
        laws = (
            dist.SkewT(loc, scale, 5, skew),
            dist.AsymmetricT(loc, scale, 5, 5, skew),
            dist.SkewNormal(loc, scale, skew),
            dist.SkewT(loc, scale, 1e18, skew),
        )
        return [law.logpdf(y) for law in laws]

    z = (y - loc) / scale * skew ** -np.sign(y - loc)
    bases = (stats.t(5), stats.t(5), stats.norm(), stats.norm())
    expected = [np.log(2 / (skew + 1 / skew) / scale) + base.logpdf(z) for base in bases]
    np.testing.assert_allclose(quickly(found, y)(y), expected, rtol=1e-12)
