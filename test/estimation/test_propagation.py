import numpy as np
import pytest
from numpy.testing import assert_allclose

from navest_ros import estimation as est
from navest_ros.errors import NavestError


@pytest.mark.parametrize(
    ('method', 'expected', 'rtol'),
    [('linear', [9, 144], 1e-8), ('unscented', [13, 176], 1e-8), ('monte_carlo', [13, 176], 0.05)],
)
def test_the_square_of_a_gaussian(method, expected, rtol):
    result = est.propagate(np.square, (3.0, 4.0), method)
    assert_allclose([result.mean.item(), result.covariance.item()], expected, rtol=rtol)


@pytest.mark.parametrize('method', ['linear', 'unscented', 'monte_carlo'])
def test_a_singular_covariance_and_a_bearing_on_the_wrap(method):
    angle = est.Space(1, angles=[0])
    result = est.propagate(
        lambda x: np.arctan2(x[1], x[0]), ([-10, 0], [0, 1]), method, output_space=angle
    )
    assert abs(result.mean.item()) == pytest.approx(np.pi, abs=0.01)
    assert result.sd.item() == pytest.approx(0.1, rel=0.03)


def test_unknown_method_is_named():
    with pytest.raises(NavestError, match=r'^method'):
        est.propagate(np.square, (3.0, 4.0), 'exact')
