from dataclasses import replace

import numpy as np
import pytest
from support import detector, files, reference

import topo_firedrake as tf
from topo_firedrake.reports import text


def test_negligible_flaws_are_not_printed():
    result = detector("noisy").locate(files("noisy")[1])
    flaws, drift = {"gains": 2e-7, "places": 1e-6, "sources": 0.003}, {"conductivity": -1e-6, "gains": 8e-7}
    words = text.result(replace(result, details={**result.details, "flaws": flaws, "drift": drift}))
    assert ("Corrected for: sources off by 0.3%.\n" in words, "Drift" in words) == (True, False)


def test_dead_electrodes_are_named():
    data = reference("noisy")[1]
    is_dead, labels = np.arange(len(data.points)) == 4, [f"E{row + 1}" for row in range(len(data.points))]
    values = {name: np.where(is_dead, np.nan, row) for name, row in data.values.items()}
    result = detector("noisy").locate(replace(data, values=values, electrodes=labels))
    assert result.warnings[0].endswith(", at E5 (row 5)")


@pytest.mark.parametrize(
    ("radius", "interval", "shown"),
    [
        (7.406, (3.625, 8.775), "7.4, from 3.6 to 8.8"),
        (0.06013, (0.05958, 0.06068), "0.06013, from 0.05958 to 0.06068"),
    ],
)
def test_a_radius_has_the_digits_of_its_error_bar(radius, interval, shown):
    found = tf.Inclusion(np.zeros(2), radius, center_covariance=np.eye(2), radius_interval=interval)
    assert text.inclusion_lines(found, 1)[1] == f"radius  {shown} (95%)"
