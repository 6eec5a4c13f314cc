import numpy as np
import pytest

from etda_core import assimilate
from tests.core.priors.building import SPACES, field_spec, prior, refusal, textbook_covariance

COVARIANCE = [[4, 1, -0.5], [1, 1, 0], [-0.5, 0, 0.25]]
VECTOR = {"type": "gaussian_vector", "mean": [1, 2, 3]}


@pytest.mark.parametrize("space", [*SPACES, "gaussian"])
def test_members_have_the_stated_moments_in_every_space(space):
    vector = prior(VECTOR | {"covariance": COVARIANCE})
    values = vector.physical(space, vector.draw(space, 1, np.arange(20_000)))
    np.testing.assert_allclose(values.mean(axis=0), [1, 2, 3], atol=0.05)
    np.testing.assert_allclose(np.cov(values.T), COVARIANCE, atol=0.12)
    np.testing.assert_allclose(vector.times_covariance(np.eye(3)), COVARIANCE, atol=1e-12)


@pytest.mark.parametrize("modes", [None, 41])
def test_a_fields_product_with_its_covariance_is_the_textbooks(modes):
    spec = field_spec(7, 6, std=2, range=[0.8, 0.3], angle=30) | {"modes": modes}
    field = prior(spec)
    expected = textbook_covariance(spec, field.locations(), field.locations())
    values, vectors = np.linalg.eigh(expected)
    if modes:
        expected -= values[0] * np.outer(vectors[:, 0], vectors[:, 0])
    np.testing.assert_allclose(field.times_covariance(np.eye(42)), expected, atol=1e-10)


def test_values_beyond_a_bound_are_set_to_it():
    vector = prior(VECTOR | {"std": 1, "low": [1, -9, -9], "high": 3})
    values = vector.physical("local", vector.draw("local", 1, np.arange(4000)))
    assert (values[:, 0].min(), values.max()) == (1, 3)
    assert np.mean(values[:, 0] == 1) == pytest.approx(0.5, abs=0.03)


def test_a_singular_covariance_ties_its_values():
    vector = prior({"type": "gaussian_vector", "mean": 0, "covariance": [[1, 2], [2, 4]]})
    values = vector.draw("local", 1, np.arange(10))
    np.testing.assert_allclose(values[:, 1], 2 * values[:, 0], atol=1e-3)


def test_files_are_matched_by_name(tmp_path):
    (tmp_path / "mean.csv").write_text("name,mean\nB,20\na,10\n")
    (tmp_path / "cov.csv").write_text("name,b,a\nb,9,1\na,1,4\n")
    spec = {"mean": {"file": "mean.csv"}, "covariance": {"file": "cov.csv"}, "names": ["a", "b"]}
    vector = prior(VECTOR | spec, folder=tmp_path)
    assert vector.moments()[0].tolist() == [10, 20]
    np.testing.assert_allclose(vector.times_covariance(np.eye(2)), [[4, 1], [1, 9]])


def test_the_result_names_the_values():
    request = {
        "model": {"type": "external"},
        "prior": {"p": VECTOR | {"std": 1, "names": ["a", "b", "c"]}},
        "observations": {"values": [0], "std": 1},
        "method": {"type": "etkf"},
    }
    result = assimilate(request, model=lambda values: values["p"][:, :1])
    assert result.summary.parameter_names == {"p": ["a", "b", "c"]}


@pytest.mark.parametrize(
    ("fields", "field", "cause"),
    [
        ({"std": [1, 1]}, "std", "has length 2, but mean has length 3"),
        ({"std": [1, 0, 1], "names": ["a", "b", "c"]}, "std", "is 0 for 'b'"),
        ({"std": 1, "names": ["a", "A", "c"]}, "names", "twice"),
        ({"std": 1, "low": [0, 5, 0], "high": 4}, "low", "value 1"),
        ({"std": 1, "mean": 0}, "mean", "one number"),
        ({"covariance": [1, 1, 1]}, "covariance", "shape"),
        ({"covariance": [[1, 0, 1], [0, 1, 0], [0, 0, 1]]}, "covariance", "symmetric"),
        ({"covariance": [[1, 2, 0], [2, 1, 0], [0, 0, 1]]}, "covariance", "semi-definite"),
    ],
)
def test_a_faulty_vector_is_refused_at_its_field(fields, field, cause):
    error = refusal(VECTOR | fields)
    assert error.field == f"prior.k.{field}"
    assert cause in error.cause


def test_logarithms_are_raised_after_they_are_clipped():
    vector = prior(VECTOR | {"std": 1, "high": 2.5, "log10": [True, False, True]})
    coordinates = np.array([[1.0, 2.0, 3.0]])
    np.testing.assert_allclose(vector.physical("gaussian", coordinates), [[10, 2, 10**2.5]])
    np.testing.assert_allclose(vector.derivatives(coordinates), [[10 * np.log(10), 1, 0]])
