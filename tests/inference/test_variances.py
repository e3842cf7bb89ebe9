"""The structured algebra of the error families, against dense covariances."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

import topo_firedrake as tf
from topo_firedrake.inference.variances import Family, Mixture, Posterior, Variances
from topo_firedrake.inference.whitening import Whitening

SHAPE = SOURCES, SAMPLES = 3, 20


def family(columns, is_local):
    return Family(columns, np.ones((1, len(columns))), np.zeros(1), np.full(1, 1e3), is_local)


def dense_columns(columns, is_local):
    """A row for each independent coefficient."""
    if is_local:
        columns = (columns[:, None] * np.eye(SAMPLES)[:, None]).reshape(-1, *SHAPE)
    return columns.reshape(len(columns), -1)


def drawn(seed):
    random = np.random.default_rng(seed)
    families = {
        "shared": family(random.normal(size=(6, *SHAPE)), False),
        "local": family(random.normal(size=(1, *SHAPE)), True),
    }
    rows = {name: dense_columns(own.columns, own.is_local) for name, own in families.items()}
    noise = random.uniform(0.5, 1.5, SHAPE)
    residual = random.normal(0, noise**0.5).ravel() + sum(
        3 * random.normal(size=len(own)) @ own for own in rows.values()
    )
    mixture = Mixture(residual.reshape(SHAPE), noise, 0, np.zeros(SHAPE), families, np.empty((0, *SHAPE)))
    return mixture, rows, noise.ravel(), residual


def covariance(rows, noise, variances):
    return np.diag(variances[0] * noise) + sum(
        v * own.T @ own for v, own in zip(variances[1:], rows.values(), strict=True)
    )


def cost(matrix, residual):
    return residual @ np.linalg.solve(matrix, residual) + np.linalg.slogdet(matrix)[1]


@settings(max_examples=25)
@given(seed=st.integers(0, 1000))
def test_the_posterior_is_the_dense_one(seed):
    mixture, rows, noise, residual = drawn(seed)
    posterior = Posterior(mixture, Variances(0.7, {"shared": np.array([2.0]), "local": np.array([5.0])}))
    matrix = covariance(rows, noise, [0.7, 2, 5])
    slopes = np.linalg.solve(matrix, residual)
    assert posterior.cost == pytest.approx(cost(matrix, residual), rel=1e-6)
    assert posterior.coefficients("shared") == pytest.approx(2 * rows["shared"] @ slopes, abs=1e-6)
    assert posterior.coefficients("local")[0] == pytest.approx(5 * rows["local"] @ slopes, abs=1e-6)
    first = rows["shared"][0]
    assert posterior.error("shared") ** 2 == pytest.approx(2 - 4 * first @ np.linalg.solve(matrix, first), rel=1e-5)
    assert (posterior.effect(list(rows)) + posterior.noise.reshape(SHAPE)).ravel() == pytest.approx(residual, abs=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_the_fixed_point_reaches_the_likeliest_variances(seed):
    mixture, rows, noise, residual = drawn(seed)
    ours = mixture.settled(mixture.revived(Variances(float(np.mean(residual**2)))))
    theirs = minimize(lambda logs: cost(covariance(rows, noise, np.exp(logs)), residual), np.zeros(3), method="Powell")
    assert ours.cost == pytest.approx(theirs.fun, abs=0.1)


def test_a_samples_surprise_is_its_distance_from_what_the_others_predict():
    mixture, rows, noise, residual = drawn(0)
    posterior = Posterior(mixture, Variances(1.0, {"shared": np.array([9.0]), "local": np.array([9.0])}))
    inverse = np.linalg.inv(covariance(rows, noise, [1, 9, 9]))
    slopes, expected = inverse @ residual, []
    for own in np.arange(residual.size).reshape(SHAPE).T:
        expected.append(slopes[own] @ np.linalg.solve(inverse[np.ix_(own, own)], slopes[own]))
    assert posterior.surprises(np.zeros(SHAPE))[0] == pytest.approx(expected, rel=1e-3)


@settings(max_examples=25)
@given(seed=st.integers(0, 1000), dead=st.integers(0, 5))
def test_whitening_inverts_the_dense_covariance(seed, dead):
    random = np.random.default_rng(seed)
    alive = random.permutation(SOURCES * SAMPLES).reshape(SHAPE) >= dead
    noise, floor = random.uniform(0.5, 2, (2, *SHAPE))
    shared, local = 10 * random.normal(size=(4, *SHAPE)), 10 * random.normal(size=(2, *SHAPE))
    whitening = Whitening(noise * alive, noise * alive, floor, 0 * floor, tf.Noise(), False, alive, shared, local)
    rows = np.vstack([dense_columns(shared, False), dense_columns(local, True)])[:, alive.ravel()]
    matrix, vectors = np.diag((noise + floor)[alive]) + rows.T @ rows, random.normal(size=(3, *SHAPE))
    whitened, slopes = whitening(vectors), np.linalg.solve(matrix, vectors[:, alive].T).T
    assert whitened @ whitened.T == pytest.approx(vectors[:, alive] @ slopes.T)
    assert whitening.transposed(whitened)[:, alive] == pytest.approx(slopes, abs=1e-9)
    assert whitening.log_determinant == pytest.approx(np.linalg.slogdet(matrix)[1])
