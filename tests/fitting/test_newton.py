import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from jinar.core.derivatives import Jet
from jinar.fitting.solvers.newton import newton
from jinar.fitting.solvers.problem import Box

pytestmark = pytest.mark.usefixtures("x64")


def test_random_least_squares_in_a_box_match_scipy():
    @jax.jit
    def solve(a, b):
        box = Box(np.zeros(5), np.ones(5), np.zeros(5, bool))
        return newton(
            lambda x: Jet.of(lambda x: -((a @ x - b) ** 2).sum(), x), np.full(5, 0.5), box, 50
        )

    rng = np.random.default_rng(0)
    for _ in range(100):
        a, b = rng.normal(size=(8, 5)), 2 * rng.normal(size=8)
        found = solve(a, b)
        assert found.converged
        assert_allclose(found.x, optimize.lsq_linear(a, b, (0, 1), method="bvls").x, atol=1e-8)


def test_it_climbs_out_of_a_region_that_is_not_concave():
    def valley(x):
        return -(100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2)

    box = Box(np.full(2, -np.inf), np.full(2, np.inf), np.zeros(2, bool))
    found = jax.jit(lambda start: newton(lambda x: Jet.of(valley, x), start, box, 100))(
        np.array([0.0, 3.0])
    )
    assert_allclose(found.x, 1, atol=1e-8)
