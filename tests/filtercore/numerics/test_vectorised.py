import numpy as np
import pytest
from scipy import special

from filtercore.numerics.vectorised import exp_parts, normal_tail


@pytest.mark.parametrize("x", [-690, -30.2, -0.35, -1e-9, 1e-3, 0.34, 0.35, 7.7, 690])
def test_the_exponential_and_its_excess_over_the_tangent(x):
    excess = x * x / 2 * (1 + x / 3) if abs(x) < 1e-6 else np.expm1(x) - x
    assert exp_parts(x) == pytest.approx((np.exp(x), excess), rel=1e-11, abs=0)


def test_the_normal_tail_keeps_its_digits_far_out():
    z = np.linspace(-37, 37, 301)
    assert [normal_tail(each) for each in z] == pytest.approx(
        special.ndtr(-abs(z)), rel=1e-10, abs=0
    )
