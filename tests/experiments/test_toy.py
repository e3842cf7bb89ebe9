"""A whole experiment in this one file, which the command line finds through an entry point."""

import os
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, program, strict_json

import topo_firedrake as tf
from topo_firedrake.experiments.base import Experiment
from topo_firedrake.experiments.driver import Fitter, Found
from topo_firedrake.experiments.readings import as_points, as_usable, schema_of
from topo_firedrake.experiments.registry import GROUP
from topo_firedrake.formats.tables.table import Schema
from topo_firedrake.geometry.surface import Surface
from topo_firedrake.inference.estimation import Assumptions, map_resolution, search_cheaply
from topo_firedrake.inference.forward import Contribution, ErrorTerms, Prediction, Rig
from topo_firedrake.model import checks
from topo_firedrake.model.results import Presentation
from topo_firedrake.reports.pictures import SMALL, Pictures

COLUMNS = ["gx", "gy"]


@dataclass(frozen=True)
class Ore:
    """The table [ore]."""

    density: float

    def __post_init__(self):
        checks.positive("density", self.density)


def pull(samples, points):
    """The field of a unit mass at each point, by point, component and sample."""
    offsets = samples - points[:, None]
    return (offsets / np.linalg.norm(offsets, axis=2, keepdims=True) ** 3).swapaxes(1, 2)


class PointMasses:
    """The forward model, in which a lump of ore pulls as its mass would from its centre. It is its own `Signals`."""

    def __init__(self, case, samples):
        domain, self.density = case.domain, case.tables["ore"].density
        surface, candidates = Surface.polygon(domain.boundary_points(200)), 0.9 * domain.interior_points()[:300]
        neighbours = np.roll(np.arange(len(samples)), 1)
        self.rig = Rig(COLUMNS, samples, neighbours, surface, candidates, domain.depth(candidates))
        self.healthy, self.constants = np.zeros((2, len(samples))), {}
        self.errors, self.table = ErrorTerms(self.healthy, np.zeros(2)), self.density * pull(samples, candidates)

    def with_constants(self, constants):
        return self

    def signals(self, lesions):
        return self

    def products(self, vectors):
        return np.einsum("vsm,csm->vc", vectors, self.table)

    def energies(self, weights):
        return np.einsum("sm,csm->c", weights, self.table**2)

    def at(self, candidates):
        return self.table[candidates]

    def signal(self, lesion):
        return self.density * np.pi * lesion.radius**2 * pull(self.rig.samples, lesion.center[None])[0]

    def predict(self, lesions):
        if not lesions:
            return Prediction.of_none(self.healthy)
        own, rows = [self.signal(lesion) for lesion in lesions], []
        for lesion, signal in zip(lesions, own, strict=True):
            for step in 1e-7 * np.eye(len(lesion.scales)):
                # At the edge of what is allowed, only one of the two directions is.
                sign = 1 if lesion.moved(step) else -1
                rows.append((self.signal(lesion.moved(sign * step) or lesion) - signal) * sign / 1e-7)
        return Prediction(sum(own), np.array(rows), [Contribution(signal, 0.0) for signal in own])


@dataclass(frozen=True)
class Masses(Presentation, Pictures):
    masses: list[float]

    def lines(self, result):
        return [f"The ore weighs {sum(self.masses):.2g}."]

    def pictures(self):
        return self

    def panels(self, result):
        return [*super().panels(result), (SMALL, lambda ax: ax.bar(range(len(self.masses)), self.masses, color="lime"))]


@dataclass(frozen=True, eq=False)
class FoundOre(Found):
    density: float

    def reported(self, result, fit):
        masses = [self.density * np.pi * found.radius**2 for found in result.inclusions]
        scene = replace(result._scene, presentation=Masses(masses))
        return replace(result, details={**result.details, "masses": masses}, _scene=scene)


@dataclass
class OreFitter(Fitter):
    case: tf.Case

    def fit(self, data, count, rate):
        data, warnings = as_usable(data, schema_of(self.case))
        model = PointMasses(self.case, data.points)
        assumptions = Assumptions(self.case.noise, self.case.tolerances, rate=rate, count=count)
        return FoundOre(search_cheaply(model, data, None, assumptions), {}, warnings, model.density)


class Gravity(Experiment):
    tables = {"ore": Ore}  # noqa: RUF012

    def schema(self, case):
        return Schema(COLUMNS, COLUMNS, case.domain.dim)

    def fitter(self, case, runtime, sources, baseline):
        return OreFitter(case)

    def resolution(self, case, runtime, points, sources, radius, rate):
        layout, assumptions = as_points(points, schema_of(case)), Assumptions(case.noise, case.tolerances, rate=rate)
        return map_resolution(PointMasses(case, layout.points), layout, assumptions, radius or 0.05)


CASE = """format = 1
experiment = "gravity"
domain = {shape = "disc", radius = 1}
noise = {absolute = 1e-4}
tolerances = {exact = true}
ore = {density = 3}
"""
CENTER, MASS = (0.3, -0.2), 0.034


@pytest.fixture
def run(tmp_path):
    """Runs a command in a folder that has the case, the data, and the metadata of an installed package."""
    (metadata := tmp_path / "ore-1.dist-info").mkdir()
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: ore\nVersion: 1\n")
    (metadata / "entry_points.txt").write_text(f"[{GROUP}]\ngravity = test_toy:Gravity\nbroken = test_toy:Levity\n")
    samples = tf.Disc(1).boundary_points(48)
    readings = np.random.default_rng(0).normal(MASS * pull(samples, np.array([CENTER]))[0], 1e-4)
    tf.write_data(tmp_path / "data.csv", tf.Measurements(samples, dict(zip(COLUMNS, readings, strict=True))))
    folders = os.pathsep.join(map(str, [ROOT, ROOT / "tests", Path(__file__).parent, tmp_path]))

    def command(name, *arguments, case=CASE):
        (tmp_path / "case.toml").write_text(case)
        return program(name, "case.toml", *arguments, "--quiet", env={"PYTHONPATH": folders}, cwd=tmp_path)

    return command


def test_locate_has_its_table_its_words_and_its_panel(run, tmp_path):
    from matplotlib.image import imread

    done = run("locate", "data.csv", "-o", "out")
    assert (done.returncode, done.stderr) == (0, "")
    assert "Found 1 inclusion." in done.stdout
    assert "The ore weighs 0.034." in done.stdout
    result = strict_json((tmp_path / "out" / "result.json").read_text())
    assert result["inclusions"][0]["center"] == pytest.approx(CENTER, abs=2e-3)
    assert result["masses"] == pytest.approx([MASS], rel=0.01)
    assert (imread(tmp_path / "out" / "figure.png")[..., :3] == [0, 1, 0]).all(axis=2).mean() > 0.01


def test_resolution(run):
    radii = strict_json(run("resolution", "data.csv", "--json").stdout)["detectable_radius"]
    assert 0 < radii["best"] < radii["worst"] < 0.01


@pytest.mark.parametrize(
    ("arguments", "old", "new", "message"),
    [
        (["locate", "data.csv"], "density = 3", "density = -3", "[ore]: density must be positive"),
        (["locate", "data.csv"], "ore = {density = 3}", "", "needs the table [ore]"),
        (["locate", "data.csv"], '"gravity"', '"gravitas"', "did you mean 'gravity'?"),
        (["locate", "data.csv"], '"gravity"', '"broken"', "cannot be loaded from test_toy:Levity"),
        (["shape", "data.csv"], "", "", "does not offer shape"),
        (["simulate", "-o", "new.csv"], "", "", "the gravity experiment does not offer simulate"),
    ],
)
def test_what_it_lacks_and_bad_cases_are_refused(run, arguments, old, new, message):
    done = run(*arguments, case=CASE.replace(old, new))
    assert done.returncode == 2
    assert message in done.stderr
