"""Priors as JSON, and the files of version 6. Each model's own tests save it and load it again."""

import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
from numpyro import distributions as dist
from scipy import stats

import jinar
from jinar.bayes import saved_priors
from tests.inference.test_saving import rewritten

pytestmark = pytest.mark.versions

FILES = Path(__file__).parents[1] / "inference"
POINTS, ENDS = np.array([0.2, 0.7]), np.array([0.0, 1.0])


def again(prior):
    return saved_priors.decode(json.loads(json.dumps(saved_priors.encode(prior, POINTS, ENDS))))


def test_a_prior_comes_back_as_it_was(x64):
    shifted = dist.TransformedDistribution(
        dist.LogNormal(0.5, 2.0), dist.transforms.AffineTransform(1.0, -1.0)
    )
    scaled = dist.transforms.AffineTransform(0.1, 0.8, dist.constraints.unit_interval)
    for prior, expected in [
        (
            dist.TransformedDistribution(dist.Beta(2.0, 3.0), scaled),
            stats.beta(2, 3, 0.1, 0.8).logpdf(POINTS),
        ),
        (dist.Beta(2.0, 3.0), stats.beta(2, 3).logpdf(POINTS)),
        (dist.TruncatedNormal(0.0, 2.0, low=0.0), stats.halfnorm(scale=2).logpdf(POINTS)),
        (shifted, stats.lognorm(2, scale=np.exp(0.5)).logpdf(1 - POINTS)),
    ]:
        assert type(again(prior)) is type(prior)
        np.testing.assert_allclose(again(prior).log_prob(POINTS), expected)


def test_a_prior_of_ones_own_leaves_its_range():
    class Normal(dist.Normal):
        pass

    kept = again(again(Normal()))
    assert (kept.support.lower_bound, kept.support.upper_bound) == (0, 1)
    with pytest.raises(ValueError, match="class Normal could not be saved"):
        kept.log_prob(0.5)


@pytest.mark.parametrize(
    ("form", "name", "mean", "forecast"),
    [
        ("constant", "mu", 3.225006, 3.327655),
        ("pooled", "const_spread", 0.577273, 0.067884),
        pytest.param("random-coefficient", "mu_scale", 0.276003, 3.549161, marks=pytest.mark.slow),
        ("modulated", "p_on", 0.697404, 0.252392),
    ],
)
def test_the_files_of_version_6_open_for_good(form, name, mean, forecast):
    """Never write these files again."""
    post = jinar.load(FILES / f"{form}-posterior-version-6.jinar")
    assert post.params[name] == pytest.approx(mean, abs=1e-6)
    assert np.ravel(post.forecast(1).mean)[0] == pytest.approx(forecast, abs=1e-5)
    assert float(post.priors["alpha"].mean) == pytest.approx(0.4)


def test_a_file_cannot_name_other_code(tmp_path):
    path = FILES / "constant-posterior-version-6.jinar"
    with zipfile.ZipFile(path) as file:
        record = json.loads(file.read("manifest.json"))["posterior"]
    record["priors"]["alpha"]["class"] = "biject_to"
    (tmp_path / "other").write_bytes(rewritten(path, {"posterior": record}))
    with pytest.raises(ValueError, match="'biject_to', which this NumPyro does not have"):
        jinar.load(tmp_path / "other")
