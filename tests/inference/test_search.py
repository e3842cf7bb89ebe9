"""The search, on a forward model that has no mesh and shares no code with the experiments."""

from dataclasses import replace

import numpy as np
import pytest
from plate import NOISE, PLATE, Plate, disc, ellipse
from support import is_covered

import topo_firedrake as tf
from topo_firedrake.errors import ComputationError
from topo_firedrake.inference.lesions.contrast import Contrast
from topo_firedrake.inference.noise.model import ALL
from topo_firedrake.inference.posterior.optimiser import optimised
from topo_firedrake.inference.results.result import Estimate
from topo_firedrake.inference.search import moves
from topo_firedrake.inference.search.search import Search

ONE, TWO = [disc(0.3, -0.2, 0.15)], [disc(-0.5, 0.3, 0.2), disc(0.6, 0.1, 0.15)]


@pytest.mark.parametrize("truths", [[], ONE, TWO], ids=["none", "one", "two"])
@pytest.mark.parametrize("noise", [NOISE, None], ids=["stated noise", "estimated noise"])
def test_a_new_experiment_gets_counts_places_and_error_bars(truths, noise):
    result = PLATE.search_cheaply(PLATE.signal(*truths), noise=noise, tolerances=tf.Tolerances()).result()
    assert not result.warnings
    assert result.probability > 0.95
    for found, truth in zip(result.inclusions, truths, strict=True):
        assert is_covered(found, truth)
        assert np.trace(found.center_covariance) < 0.01**2
        assert found.radius == pytest.approx(truth.radius, rel=0.02)


@pytest.mark.parametrize("y", [0.45, 0.12], ids=["far apart", "near each other"])
def test_mirror_images_are_equally_probable(y):
    model = Plate(is_mirrored=True)
    result = model.search_cheaply(model.signal(disc(0.33, y, 0.1))).result()
    (rival,) = result.alternatives
    centers = sorted((own.inclusions[0].center for own in (result, rival)), key=lambda center: center[1])
    assert centers == pytest.approx(np.array([[0.33, -y], [0.33, y]]), abs=0.02)
    assert (result.probability, rival.probability) == pytest.approx((0.5, 0.5), abs=0.05)
    assert any("other answers" in warning for warning in result.warnings)


def test_mirror_images_stay_equally_probable_beside_a_flaw():
    model = Plate(is_mirrored=True)
    signal = model.signal(disc(0.33, 0.45, 0.1)) + np.random.default_rng(1).normal(0, 0.003, 32)
    result = model.search_cheaply(signal, tolerances=tf.Tolerances()).result()
    assert result.details["flaws"]
    assert (result.probability, result.alternatives[0].probability) == pytest.approx((0.5, 0.5), abs=0.05)


@pytest.mark.parametrize(("truths", "count"), [([], 1), (ONE, 0), (ONE, 1), (ONE, 2), (TWO, 1), (TWO, 2)])
def test_a_fixed_count_holds_in_every_mode(truths, count):
    estimate = PLATE.search_cheaply(PLATE.signal(*truths), count=count)
    assert {len(fit.lesions) for fit in estimate.modes} == {count}
    if count == len(truths):
        assert all(map(is_covered, estimate.result().inclusions, truths))
    elif count:
        assert estimate.result().warnings


def test_a_phantom_is_dropped_and_a_missing_lesion_is_found():
    start = PLATE.empty(PLATE.signal(*TWO)).with_lesions([TWO[0], disc(0, -0.6, 0.05)]).rescaled()
    centers = sorted(lesion.center.tolist() for lesion in Search().run([start])[0].lesions)
    assert centers == pytest.approx(np.array([truth.center for truth in TWO]), abs=0.005)


def test_a_proposal_that_cannot_be_predicted_is_skipped():
    class Fragile(Plate):
        def predict(self, lesions):
            if any(own.contrast.is_free and own.is_round for own in lesions):
                raise ComputationError("the solver diverged")
            return super().predict(lesions)

    (found,) = Fragile().search_cheaply(PLATE.signal(*ONE), contrast=Contrast(may_be_wrong=True)).result().inclusions
    assert is_covered(found, *ONE)


def test_an_ellipse_is_one_lesion_with_its_axes():
    truth = ellipse(0.3, -0.2, 0.2, 0.5, -0.3)
    (found,) = PLATE.search_cheaply(PLATE.signal(truth)).result().inclusions
    assert found.semi_axes == pytest.approx(truth.inclusion().semi_axes, rel=0.05)
    assert found.angle == pytest.approx(truth.inclusion().angle, abs=3)


def test_a_lesion_of_either_kind_gets_its_sign():
    truths = [TWO[0], disc(0.6, 0.1, 0.15, contrast=Contrast(50))]
    found = PLATE.search_cheaply(PLATE.signal(*truths), contrast=Contrast.either()).result().inclusions
    assert [own.contrast > 1 for own in found] == [False, True]
    assert all(map(is_covered, found, truths))


def test_a_loose_electrode_is_no_lesion():
    signal = PLATE.signal(*ONE)
    signal[:, 7] += [0.2, -0.1]
    estimate = PLATE.search_cheaply(signal, tolerances=tf.Tolerances())
    (found,) = estimate.result().inclusions
    assert list(estimate.fit.variances.outliers) == [7]
    assert is_covered(found, *ONE)


def test_a_second_search_tries_a_lesion_in_place_of_a_new_outlier():
    model, large = Plate(12), disc(0.3, -0.2, 0.15)
    empty = model.empty(model.signal(large, model.with_score(0.9, 0, 11)), tolerances=tf.Tolerances())
    empty = replace(empty, posterior=replace(empty.posterior, is_refit=True), allowed=frozenset(["loose"]))
    search = Search()
    (start,) = search.visit([empty.with_lesions([large]).rescaled()])
    assert (len(start.lesions), start.flaws) == (1, {"loose"})
    best = search.run([])[0]
    assert (len(best.lesions), best.flaws) == (2, set())


def test_a_weak_lesion_is_reported_or_not_as_the_false_alarm_rate_says():
    signal = PLATE.signal(PLATE.with_score(0.4, 0.2, 4.5), noise=0)
    assert [PLATE.search_cheaply(signal, rate=rate).result().detected for rate in (0.05, 1e-7)] == [True, False]


def test_merged_lesions_keep_their_measure_centroid_and_direction():
    large, small, far = disc(0, 0, 0.2), disc(0.2, 0.2, 0.1), disc(-0.6, -0.5, 0.1)
    ((both, other),) = moves.merges(PLATE.empty(PLATE.signal()).with_lesions([large, small, far]))
    assert (both.radius**2, *both.center) == pytest.approx((0.05, 0.04, 0.04))
    assert np.abs(both.axes[1][0]) == pytest.approx([0.5**0.5] * 2)
    assert other is far


def test_a_split_keeps_the_measure_and_the_centroid_and_follows_the_longest_axis():
    whole = ellipse(0.1, 0.2, 0.1, 0.5, 0)
    ((first, second),) = moves.splits(PLATE.empty(PLATE.signal()).with_lesions([whole]), 0)
    assert first.radius**2 + second.radius**2 == pytest.approx(0.01)
    assert first.center + second.center == pytest.approx(2 * whole.center)
    assert (first.center - second.center) @ whole.axes[1][1] == pytest.approx(0)
    assert first.nearness(second) < 0


def test_a_round_lesion_splits_first_along_the_line_that_the_data_resolve_least():
    model, whole = Plate(is_mirrored=True), disc(0.3, 0.02, 0.1)
    (first, second), _ = moves.splits(model.empty(model.signal(whole)).with_lesions([whole]), 0)
    assert np.abs(first.center - second.center) == pytest.approx([0, 0.21], abs=0.01)


class Rough(Plate):
    """It owns to an error of a fifth of each signal."""

    def predict(self, lesions):
        prediction = super().predict(lesions)
        return replace(prediction, contributions=[replace(own, error=0.2) for own in prediction.contributions])


@pytest.mark.parametrize(("reverses_on_wall", "count"), [(False, 2), (True, 1)])
def test_a_rough_lesion_at_the_wall_ends_the_births_only_if_the_model_fails_there(reverses_on_wall, count):
    model = Rough()
    model.rig = replace(model.rig, reverses_on_wall=reverses_on_wall)
    assert len(model.search_cheaply(model.signal(disc(0.85, 0, 0.18), disc(-0.6, 0.3, 0.1))).fit.lesions) == count


def test_a_rough_model_leaves_the_contrast_to_the_prior():
    model, either = Rough(), Contrast.either()
    start = model.empty(model.signal(disc(0.3, 0.2, 0.2, contrast=Contrast(0.5))), contrast=either)
    (found,) = optimised(start.with_lesions([disc(0.2, 0.2, 0.1, contrast=either)])).lesions
    assert (found.contrast, *found.center) == (either, pytest.approx(0.3, abs=0.01), pytest.approx(0.2, abs=0.01))


def test_the_misfit_counts_what_the_discrepancy_took_up_beyond_the_models_own_error():
    signal = PLATE.signal(*ONE, noise=3 * NOISE)
    fit = replace(PLATE.empty(signal), allowed=ALL).with_lesions(ONE).rescaled()
    assert fit.misfit == pytest.approx(np.linalg.norm(signal - fit.prediction.signal) / NOISE / 61**0.5, rel=0.01)


def test_a_shift_that_no_calibration_sees_widens_the_error_bars_by_its_size():
    shifted, signal = Plate(), PLATE.signal(*ONE)
    shifted.errors = replace(shifted.errors, displacement=0.03)
    (plain,), (wider,) = (own.search_cheaply(signal).result().inclusions for own in (PLATE, shifted))
    assert np.trace(wider.center_covariance - plain.center_covariance) == pytest.approx(0.03**2)


def test_a_faint_object_splits_into_typical_ones_with_the_same_strength():
    either = Contrast.either()
    whole = ellipse(0.1, 0.2, 0.3, 0.5, 0, contrast=replace(either, value=0.6))
    (halves,) = moves.splits(PLATE.empty(PLATE.signal(), contrast=either).with_lesions([whole]), 0)
    assert [own.contrast for own in halves] == [either, either]
    assert sum(own.radius**2 for own in halves) * 0.98 / 1.02 == pytest.approx(0.09 * 0.4 / 1.6)


def test_shapes_of_opposite_kinds_that_overlap_earn_a_warning():
    either = Contrast.either()
    pair = [disc(-0.05, 0, 0.1, contrast=either), disc(0.05, 0, 0.1, contrast=either.opposite())]
    fit = PLATE.empty(PLATE.signal(*pair), contrast=either).with_lesions(pair).rescaled()
    assert any("a conducting and an insulating object" in own for own in Estimate([fit]).diagnostics.shape_warnings())
