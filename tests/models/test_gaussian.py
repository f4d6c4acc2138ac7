import jax
import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, linalg

import jinar

KINDS = "farima", "fgn"


@mpmath.workdps(60)
def exact_acf(kind, d, k):
    d, k, gamma = mpmath.mpf(d), mpmath.mpf(int(k)), mpmath.gamma
    if kind == "farima":
        return float(gamma(k + d) * gamma(1 - d) / (gamma(k + 1 - d) * gamma(d)))
    power = 2 * d + 1
    return float(((k + 1) ** power - 2 * k**power + abs(k - 1) ** power) / 2)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("d", [0.1, 0.4, 0.49])
def test_acf_at_short_and_very_long_lags(kind, d):
    lags = [0, 1, 2, 17, 4095, 4096, 4097, 10**6, 10**12]
    expected = [exact_acf(kind, d, k) for k in lags]
    assert_allclose(jinar.LongMemoryGaussian(d, kind).acf(lags), expected, rtol=1e-10)


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("n", [1, 2, 38])
def test_paths_have_exactly_the_right_covariance(kind, n):
    for d in 0.0, 0.1, 0.49:
        process = jinar.LongMemoryGaussian(d, kind)
        root = np.asarray(process.path(np.eye(process.noise_size(n)), n))
        acf = [exact_acf(kind, d, k) if d else float(k == 0) for k in range(n)]
        assert_allclose(root.T @ root, linalg.toeplitz(acf), atol=1e-12)


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("kind", KINDS)
def test_paths_are_differentiable_in_d(kind):
    noise = np.random.default_rng(0).standard_normal((3, jinar.LongMemoryGaussian.noise_size(50)))

    def path(d):
        return jinar.LongMemoryGaussian(d, kind).path(noise, 50)

    slope = (path(0.3 + 1e-6) - path(0.3 - 1e-6)) / 2e-6
    assert_allclose(jax.jit(jax.jacfwd(path))(0.3), slope, atol=1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_spectral_density_integrates_to_the_acf(kind):
    process = jinar.LongMemoryGaussian(0.3, kind)
    for k in 0, 1, 5:
        half = integrate.quad(lambda w, k=k: process.spectral_density(w) * np.cos(k * w), 0, np.pi)
        assert_allclose(2 * half[0], exact_acf(kind, 0.3, k), rtol=1e-6)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: jinar.LongMemoryGaussian(0.5), r"\[0, 0.5\)"),
        (lambda: jinar.LongMemoryGaussian(0.2, "arma"), "kind is"),
        (lambda: jinar.LongMemoryGaussian(0.2).acf(1.5), "whole numbers"),
        (lambda: jinar.LongMemoryGaussian(0.2).path(np.zeros(5), 5), "takes 8 normal"),
    ],
)
def test_bad_arguments(make, message):
    with pytest.raises(ValueError, match=message):
        make()
