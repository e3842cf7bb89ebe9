"""Activation maps, from a case to its result."""

import gc
import importlib
import json
import math
from dataclasses import replace
from functools import cache

import meshio
import numpy as np
import pytest
from scipy.interpolate import LinearNDInterpolator
from support import CASES, ROOT, box, cli, error, files, is_covered, reference, small_beat, strict_json

import topo_firedrake as tf
from topo_firedrake.experiments.activation.arrivals import Arrivals
from topo_firedrake.experiments.activation.conditions import Conditions
from topo_firedrake.experiments.activation.fitting import MapFitter
from topo_firedrake.experiments.activation.readings import Maps
from topo_firedrake.experiments.activation.sites import Basins
from topo_firedrake.experiments.runtime import Runtime
from topo_firedrake.geometry import bisection
from topo_firedrake.geometry.simplices import SimplexMesh
from topo_firedrake.inference.posterior.fit import Fit

SQUARE = tf.Polygon([(0, 0), (24, 0), (24, 24), (0, 24)])
PIXELS = np.mgrid[0.6:24:1.2, 0.6:24:1.2].reshape(2, -1).T
LESION = tf.Disc(3.5, (14, 11), speed=0.45)


def sheet(*inclusions, sites=(), domain=SQUARE, **conduction):
    """Sites are a beat's name, a place and perhaps an onset. The mesh is coarse, to be quick."""
    sites = [dict(zip(("beat", "position", "onset"), own, strict=False)) for own in sites]
    tables = {"conduction": {"speed": 0.5} | conduction, "sites": sites}
    size = tf.MeshOptions(0.6)
    return tf.Case(domain, inclusions=inclusions, mesh=size, experiment="activation", tables=tables)


def filmed(case, seed=0, noise=0.3):
    return tf.simulate(case, at=PIXELS, absolute_noise=noise, seed=seed)


@cache
def located(name):
    return tf.locate(*files(f"map-{name}"))


def true_sites(name):
    return json.loads((CASES / f"map-{name}" / "sites.json").read_text())


def test_a_film_of_a_monodomain_sheet_gives_the_lesion_the_speeds_the_fibres_and_the_site():
    result, (truth,) = located("sheet"), reference("map-sheet")[0].inclusions
    (found,), conduction = result.inclusions, result.details["conduction"]
    assert error(found, truth) < 0.4
    assert is_covered(found, truth)
    assert found.radius == pytest.approx(truth.radius, rel=0.12)
    assert found.speed == pytest.approx(truth.speed, abs=0.08)
    assert found.speed_interval[0] < found.speed < found.speed_interval[1]
    assert conduction["speed"] == pytest.approx([0.586, 0.262], rel=0.04)
    assert conduction["angle"] == pytest.approx(25, abs=1.5)
    assert math.dist(result.details["sites"]["beat1"], true_sites("sheet")["beat1"]) < 0.7
    assert strict_json(result.to_json())["inclusions"][0].keys() & {"speed", "contrast"} == {"speed"}


def test_its_readings_fields_and_files_are_on_the_clock_of_the_data(tmp_path):
    result, (case, data) = located("sheet"), reference("map-sheet")
    fitted, healthy = result.fitted.values["beat1"], result.healthy.values["beat1"]
    assert np.nanmedian(np.abs(data.values["beat1"] - fitted)) == pytest.approx(0.5 * 0.6745, rel=0.15)
    assert (fitted - healthy).max() > 5
    assert (fitted - healthy).min() > -0.5  # slow tissue hastens nothing, to within the noise
    tf.save(result, tmp_path, truth=case.inclusions)
    mesh = meshio.read(tmp_path / "fields.vtu")
    on_mesh = LinearNDInterpolator(mesh.points[:, :2], mesh.point_data["fitted T beat1"])(data.points)
    assert np.nanmedian(np.abs(on_mesh - fitted)) < 0.5
    assert mesh.point_data["speed"].min() == pytest.approx(0.586 / 2, rel=0.15)
    assert np.sort(result.fields["T beat1"].dat.data_ro) == pytest.approx(np.sort(mesh.point_data["T beat1"]))


def test_front_curvature_invents_no_lesion():
    assert not located("healthy").detected


def test_catheter_points_off_a_surface_with_openings(capsys, tmp_path):
    status, output, errors = cli(capsys, "locate", *files("map-shell"), "--json", "--draws", 20, "-o", tmp_path)
    case, result = tf.read_case(files("map-shell")[0]), strict_json(output)
    part = bisection.positive_part(bisection.with_parents(case.domain), case.inclusions[0].depth)
    (found,) = result["inclusions"]
    assert status == 0
    assert "projected" in errors
    assert math.dist(found["center"], part.volumes @ part.centroids / part.measure) < 1.5
    assert found["radius"] == pytest.approx(math.sqrt(part.measure / math.pi), rel=0.12)
    assert result["conduction"]["speed"] == pytest.approx(0.85, rel=0.04)
    assert (tmp_path / "draws.csv").read_text().splitlines()[0].endswith(",speed")


def test_one_beat_on_the_outer_wall_of_a_ventricle(tmp_path):
    result, (case, _) = located("ventricle"), reference("map-ventricle")
    points = case.inclusions[0].interior_points()
    (found,) = result.inclusions
    assert math.dist(found.center, points[case.domain.contains(points)].mean(axis=0)) < 3
    tf.save(result, tmp_path, truth=case.inclusions)
    assert meshio.read(tmp_path / "fields.vtu").cells[0].type == "tetra"


@pytest.mark.parametrize(("speed", "warnings"), [(0.88, 1), (0.7, 0)])
def test_a_lesion_as_faint_as_patchy_tissue_is_doubted(speed, warnings):
    sites = [("a", (3, 4), 0), ("b", (4, 21), 0)]
    result = tf.locate(sheet(), filmed(sheet(tf.Disc(5, (14, 11), speed=speed), sites=sites, diffusivity=0.1)))
    assert [own.speed for own in result.inclusions] == pytest.approx([speed], abs=0.03)
    assert sum("slower than the tissue around it" in text for text in result.warnings) == warnings


def test_rays_that_bend_round_patchy_tissue_invent_no_lesion():
    case = replace(sheet(), mesh=tf.MeshOptions(0.2))
    tissue = MapFitter(case, Runtime(), None, None).coarse
    x, y = tissue.mesh.centroids.T
    slowness, values = np.exp(0.12 * np.cos(x / 3 + y / 5) * np.cos(y / 3 - x / 7)), {}
    for number, site in enumerate([(3, 4), (4, 21), (22, 12)]):
        conditions = Conditions.of(case).with_site(0, np.array(site, float), 0)
        times = Arrivals.healthy(tissue, tissue.sampling(PIXELS)[0], conditions).slowed(slowness).times[0]
        values[f"beat{number}"] = np.random.default_rng(number).normal(times, 0.05)
    result = tf.locate(sheet(), tf.Measurements(PIXELS, values))
    assert not result.detected
    conduction = result.details["conduction"]
    assert abs(conduction["speed"] - 0.5) < 3 * conduction["speed_error"] < 0.04 * 0.5


def test_a_speck_does_not_beat_healthy_tissue_by_its_own_linearisation(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts")
    sheets = importlib.import_module("sheets")
    assert not tf.locate(sheets.CASE, sheets.trial(3, 41)[2]).detected


def test_a_beat_from_two_sites_and_one_from_outside_the_view():
    wide = tf.Polygon([(-10, 0), (24, 0), (24, 24), (-10, 24)])
    sites = [("sinus", (4, 5), 100), ("sinus", (20, 20), 106), ("paced", (-6, 15), 3000)]
    result = tf.locate(sheet(speed=0.7), filmed(sheet(LESION, sites=sites, domain=wide)))
    details, (found,) = result.details, result.inclusions
    assert error(found, LESION) < 0.4
    assert math.dist(details["sites"]["sinus"], (4, 5)) < 0.7
    assert np.ravel(details["later_sites"]["sinus"]) == pytest.approx([20, 20], abs=0.7)
    assert details["later_onsets"]["sinus"][0] - details["onsets"]["sinus"] == pytest.approx(6, abs=1)
    assert math.dist(details["sites"]["paced"], (-6, 15)) < 1.5


def test_block_leaves_no_times_and_no_lower_bound_on_the_speed():
    scar = replace(LESION, speed=0)
    data = filmed(sheet(scar, sites=[("a", (3, 4)), ("b", (20, 21))]))
    assert np.isnan(data.values["a"][scar.depth(PIXELS) > 0.2]).all()
    assert np.isfinite(data.values["a"][scar.depth(PIXELS) < -0.2]).all()
    (found,) = tf.locate(sheet(), data).inclusions
    assert error(found, scar) < 0.4
    assert found.speed_interval[0] == 0


def test_a_baseline_cancels_an_old_scar_and_shape_follows_a_new_one():
    old, sites = tf.Disc(2.5, (7, 18), speed=0.6), [("a", (3, 4), 10)]
    new = tf.Polygon([(11, 6), (19, 8), (14, 15)], speed=0.5)
    # With more noise, the data often prefer an ellipse to the corners.
    before = filmed(sheet(old, sites=sites, diffusivity=0.1), 1, noise=0.2)
    after = filmed(sheet(old, new, sites=[("a", (3, 4), 250)], diffusivity=0.1), 2, noise=0.2)
    result = tf.recover_shape(sheet(), after, baseline=before)
    (found,), points = result.inclusions, SQUARE.interior_points()
    assert np.sum(found.contains(points) & new.contains(points)) > 0.75 * np.sum(
        found.contains(points) | new.contains(points)
    )
    assert np.nanstd(after.values["a"] - result.fitted.values["a"]) < 0.4
    assert result.details["onsets"]["a"] == pytest.approx(250, abs=1.5)


def test_what_is_stated_is_kept():
    case = replace(sheet(sites=[("a", (3, 4), 10)], diffusivity=0.1), tolerances=tf.Tolerances(speed=0))
    details = tf.locate(case, filmed(case)).details
    assert (details["sites"], details["onsets"]) == ({"a": [3, 4]}, {"a": 10})
    assert details["conduction"] == pytest.approx({"speed": 0.5, "speed_error": 0, "diffusivity": 0.1})


def test_simulate_takes_the_sites_from_a_table_of_times():
    case, data = reference("map-rim")
    faster = replace(case, tables={"conduction": {"speed": 0.57}})
    simulated = tf.simulate(faster, at=data)
    assert all(np.std(simulated.values[name] - data.values[name]) < 1 for name in ("left", "bottom"))
    with pytest.raises(tf.InputError, match=r"no \[\[sites\]\]"):
        tf.simulate(case)


def test_solve_gives_a_function_for_each_beat():
    (name, field), *others = tf.solve(sheet(sites=[("a", (0, 0), 5)])).items()
    assert (name, others) == ("a", [])
    assert field.dat.data_ro.max() == pytest.approx(5 + math.hypot(24, 24) / 0.5, abs=0.2)


def test_resolution_is_best_where_fronts_go_on_to_the_electrodes():
    case = replace(sheet(sites=[("a", (2, 12))]), noise=tf.Noise(absolute=0.3), mesh=tf.MeshOptions(1.0))
    found = tf.resolution(case, np.column_stack([np.full(24, 23.0), np.arange(0.5, 24)]))
    middle, behind = (np.linalg.norm(found.points - own, axis=1).argmin() for own in ((15, 12), (2, 22)))
    assert found.detectable_radius[middle] < 2 < found.detectable_radius[behind]


def test_check_is_a_taylor_test(capsys):
    status, output, _ = cli(capsys, "check", *files("map-rim"))
    assert status == 0
    assert "The derivatives are right." in output


def test_reentry_earns_a_warning_and_no_lesion():
    angles = np.angle((PIXELS - 12) @ [1, 1j]) + np.linalg.norm(PIXELS - 12, axis=1) / 9
    result = tf.locate(sheet(), tf.Measurements(PIXELS, {"rotor": 25 * (angles % (2 * np.pi))}))
    assert not result.detected
    assert not result.details["explained"]
    assert any("re-entry" in text for text in result.warnings)


def test_wrong_readings_make_no_site():
    times = np.random.default_rng(0).normal(np.linalg.norm(PIXELS - 5, axis=1) / 0.5, 0.5)
    times[[150, 333]] = 0
    (first,) = Basins(PIXELS, times).minima()
    assert math.dist(PIXELS[first], (5, 5)) < 1.5


@pytest.mark.parametrize(
    ("heading", "factor", "rows", "message"),
    [
        ("a", 1e-3, 400, "seconds"),
        ("a (s)", 1, 400, "read in ms"),
        ("a", 1e3, 400, "µs"),
        ("a", 1, 4, "too few"),
        ("voltage", 1, 400, "no activation times"),
    ],
)
def test_bad_readings_are_refused(heading, factor, rows, message):
    points = PIXELS[:: 400 // rows]
    with pytest.raises(tf.InputError, match=message):
        tf.locate(sheet(), tf.Measurements(points, {heading: factor * np.linalg.norm(points, axis=1) / 0.5}))


@pytest.mark.parametrize(("shift", "usable"), [(0, 2), (100, 0)])
def test_a_beat_with_too_few_readings_in_the_tissue_is_refused_wherever_it_is_fitted(shift, usable):
    times, is_read = np.linalg.norm(PIXELS, axis=1) / 0.5, np.arange(len(PIXELS)) % 200 == 0
    whole = tf.Measurements(PIXELS, {"a": times, "b": times})
    sparse = tf.Measurements(PIXELS + shift * is_read[:, None], {"a": times, "b": np.where(is_read, times, np.nan)})
    for run in (lambda: tf.check(sheet(), sparse), lambda: tf.locate(sheet(), whole, baseline=sparse)):
        with pytest.raises(tf.InputError, match=f"{usable} readings of 'b' are too few"):
            run()


def test_bad_cases_are_refused():
    mesh = box(4, 4)
    pieces = SimplexMesh(10 * np.vstack([mesh.points, mesh.points + 2]), np.vstack([mesh.cells, mesh.cells + 25]))
    for make, message in {
        lambda: sheet(domain=pieces): "2 pieces",
        lambda: sheet(speed=50): "m/s",
        lambda: sheet(speed=[0.6, 0.3]): "add fibre",
        lambda: sheet(domain=tf.Disc(0.02)): "must be in mm",
        lambda: sheet(sites=[("a", (900, 0))]): "outside the domain",
        lambda: tf.simulate(sheet(tf.Disc(2, (9, 9)), sites=[("a", (0, 0))])): "add its speed",
        lambda: tf.prepare(sheet(), PIXELS): "does not offer prepare",
        lambda: small_beat(inclusions=[tf.Disc(1, speed=0.5)]): "only the inclusions of an activation map",
    }.items():
        with pytest.raises(tf.InputError, match=message):
            make()


def test_a_beat_that_cannot_be_run_points_here():
    case = small_beat()
    with pytest.raises(tf.InputError, match='experiment = "activation"'):
        tf.simulate(case, at=PIXELS / 4)
    with pytest.raises(tf.InputError, match='experiment = "activation"'):
        tf.simulate(replace(case, tissue=tf.Tissue(1e-4, 1e-5, 10)))


def test_a_fit_leaves_nothing_for_the_garbage_collector():
    """Its arrays are few objects but gigabytes, so that would come too late."""
    case = sheet(LESION, sites=[("a", (3, 4))])
    data = filmed(case)
    gc.collect()
    gc.disable()
    try:
        before = sum(type(own) is Fit for own in gc.get_objects())
        assert tf.locate(case, data).detected
        assert sum(type(own) is Fit for own in gc.get_objects()) == before
    finally:
        gc.enable()


@pytest.mark.parametrize(("columns", "is_doubted"), [(["left"], False), (["left", "rihgt"], True)])
def test_sites_that_match_no_column_are_noticed_if_a_column_has_none(columns, is_doubted):
    data = tf.Measurements(PIXELS, dict.fromkeys(columns, np.linalg.norm(PIXELS, axis=1) / 0.5))
    maps = Maps.read(sheet(sites=[("left", (0, 0)), ("right", (24, 0))]), data, None)
    assert any("ignored the [[sites]] of right" in own for own in maps.warnings) == is_doubted
