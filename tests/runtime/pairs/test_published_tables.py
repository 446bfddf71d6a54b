"""The two tables of Alhejaili and AlGhamedi, doi:10.4197/Sci.34-1.4, as printed.

Both hold P(Y <= y given X = x), although they are headed ">=".
"""

import pytest

from generated import bivariate_gamma, bivariate_negative_binomial

# x, y, the saddlepoint value
TABLE_1 = [
    (2.5, 1.5, 0.0689926),
    (2.5, 2, 0.09687894),
    (2.5, 3.5, 0.1890771),
    (5.5, 1.5, 0.02113559),
    (5.5, 2.5, 0.04549499),
    (7.5, 1.5, 0.01104324),
    (7.5, 2.5, 0.02580095),
    (7.5, 3.5, 0.04645276),
]
# x, y, the values with the first and the second continuity correction
TABLE_2 = [
    (1, 1, 0.2787989, 0.2618004),
    (1, 2, 0.40079085, 0.3914946),
    (1, 3, 0.51601354, 0.5099798),
    (2, 1, 0.18385286, 0.1718464),
    (2, 2, 0.29021717, 0.2828212),
    (2, 3, 0.4003707, 0.3951325),
    (3, 1, 0.12920385, 0.1203312),
    (3, 2, 0.21887119, 0.212859),
    (3, 3, 0.31871378, 0.3141364),
    (4, 1, 0.09403932, 0.0873369),
    (4, 2, 0.16889246, 0.1639764),
    (4, 3, 0.2574482, 0.253468),
    (5, 1, 0.070077, 0.064937),
    (5, 2, 0.132383, 0.128347),
    (5, 3, 0.210072, 0.206624),
]
GAMMA = bivariate_gamma.distribution(lambda_=4, alpha1=1, theta1=2, alpha2=1, theta2=4)
COUNTS = bivariate_negative_binomial.distribution(lambda_=5, r1=2, p1=0.5, r2=2, p2=0.5)


@pytest.mark.parametrize(("x", "y", "printed"), TABLE_1)
def test_table_1(x, y, printed):
    assert GAMMA.given(x=x).cdf(y, method="saddlepoint") == pytest.approx(printed, abs=1e-7)


@pytest.mark.parametrize(("x", "y", "first", "second"), TABLE_2)
def test_table_2(x, y, first, second):
    given = COUNTS.given(x=x)
    for correction, printed in (("first_lower", first), ("second", second)):
        value = given.cdf(y, method="saddlepoint", correction=correction)
        assert value == pytest.approx(printed, abs=2e-6)


def test_the_exact_value_is_the_series_and_not_the_printed_quarter():
    assert COUNTS.given(x=1).cdf(1) == pytest.approx(0.22639700292252443, rel=1e-7)
