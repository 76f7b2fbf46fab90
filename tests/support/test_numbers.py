import pytest

from gridcascade.stats.parts import ranks
from gridcascade.support.numbers import Range, spelt, years_between


@pytest.mark.parametrize(
    ("estimate", "text"),
    [
        (Range(1158.3, 1134.2, 1182.9), "1,160 [1,130, 1,180]"),
        (Range(46.712, 45.93, 47.68), "46.7 [45.9, 47.7]"),
        (Range(0.00731, 0.0052, 0.0101), "0.007 [0.005, 0.010]"),
        (Range(89.4, 59.1, 143.0), "90 [60, 140]"),
        (Range(3.963e-6, 3.853e-6, 4.077e-6), "3.96e-06 [3.85e-06, 4.08e-06]"),
        (Range(-0.4, -3.2, 2.4), "-0.4 [-3, 2]"),
        (Range(1e-12, 1e-13, 0.00171, "too few"), "under 0.0018"),
        (Range(0.3, -2.01, 3.0, "too few"), "between -2.1 and 3"),
    ],
)
def test_an_estimate_has_the_digits_that_its_interval_supports(estimate, text):
    assert spelt(estimate).bracketed() == text


@pytest.mark.parametrize(
    ("per_year", "text"),
    [
        (Range(0.01, 0.008, 0.0125), "100 [80, 120]"),
        (Range(1.58e-12, 1e-13, 0.0017, "too few"), "over 580"),
        (Range(1.58e-12, 1e-12, 2e-12), "over 10,000"),
        (Range(0, 0, 0.3), "over 3.3"),
    ],
)
def test_no_return_period_is_absurd(per_year, text):
    assert years_between(per_year).bracketed() == text


def test_parts_that_may_tie_share_a_rank():
    assert ranks([9, 5, 4, 1], [11, 7, 6, 2]).tolist() == [1, 2, 2, 4]
