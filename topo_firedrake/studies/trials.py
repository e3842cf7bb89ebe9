"""Running one setting on one rank: both methods, on the same draws of the noise."""

import math
from dataclasses import dataclass, replace

import numpy as np
from mpi4py.MPI import COMM_SELF

from ..api.detector import Detector
from ..api.simulation import simulate
from ..experiments.runtime import Runtime
from ..experiments.stationary.forward import Forward
from ..experiments.stationary.gradient import GradientMethod
from ..experiments.stationary.problems import expanded, stationary_problem
from ..experiments.stationary.sizing import default_sizing
from ..fem.sampling import probe
from ..gradient.minimum import Minimum
from ..gradient.options import GradientOptions
from ..model.case import Noise
from ..model.measurements import Measurements, with_noise
from ..model.results import Inclusion, Map, Result, Scene
from .tables import Row, Setting


@dataclass(frozen=True, eq=False)
class Outcome:
    """Lists have one entry per draw. `picture` is the paper's method on the first."""

    setting: Setting
    row: Row
    minima: list[Minimum]
    settled: tuple[int, Minimum] | None
    fits: list[Inclusion | None]
    undetermined: list[bool]
    picture: Result


class Responses:
    """G is linear in the difference, so one factorisation per source gives it for every draw of the noise."""

    def __init__(self, forward: Forward, data: Measurements, options: GradientOptions) -> None:
        method, samples = GradientMethod(forward, options), probe(forward.grid, data.points)
        self.method, (self.patches, boundary) = method, method.patches_of(data.points, data.electrodes)
        fluxes = self.patches.interpolation.multiply(self.patches.weights[:, None]).tocsc()
        by_patch = (self.patches.interpolation[self.patches.patch == index] for index in range(self.patches.count))
        self.members = [np.unique(rows.indices) for rows in by_patch]
        self.healthy, self.kernels = [], []
        for name in data.values:
            state = forward.solve(name)
            method.adjoint.linearise(state)
            self.healthy.append(samples(state.dat.data_ro))
            kernel = method.adjoint.gradients(method.adjoint.solve(boundary, fluxes))
            self.kernels.append([kernel[:, members] for members in self.members])

    def gradients(self, readings: np.ndarray) -> list[np.ndarray]:
        """The weighted G after each further source."""
        sums, total, weight = [], np.zeros(1), 0.0
        for difference, kernels in zip(self.healthy - readings, self.kernels, strict=True):
            columns = np.column_stack([part @ difference[own] for part, own in zip(kernels, self.members, strict=True)])
            weights = self.method.weigh(self.patches.misfits(difference), columns)
            total, weight = total + columns @ weights, weight + weights.sum()
            sums.append(total / weight)
        return sums


def noisy_draws(clean: Measurements, level: float, draws: int, seed: int) -> list[Measurements]:
    """Each draw has its own stream, so it is the same however the work is shared out."""
    table = clean.table(list(clean.values))
    streams = (np.random.default_rng([seed, len(clean.points), round(1e4 * level), draw]) for draw in range(draws))
    tables = (with_noise(table, level, stream) for stream in streams)
    return [replace(clean, values=dict(zip(clean.values, noisy, strict=True))) for noisy in tables]


def run_setting(setting: Setting, seed: int) -> list[Outcome]:
    runtime, case = Runtime(COMM_SELF), setting.paper_case
    clean = simulate(setting.case, comm=COMM_SELF)
    assert isinstance(clean, Measurements)
    sources = list(clean.values)
    expansion = expanded(runtime, replace(setting.case, inclusions=()), clean, sources).expansion
    outcomes, responses = [], {}
    with stationary_problem(runtime, case, default_sizing(case)) as forward:
        for row in setting.rows:
            if row.ellipse not in responses:
                options = GradientOptions(ellipse=row.ellipse, settle=setting.settle)
                responses[row.ellipse] = Responses(forward, clean, options)
            draws, response = noisy_draws(clean, row.noise, setting.draws, seed), responses[row.ellipse]
            search = response.method.search
            minima = [search.minimum(response.gradients(draw.table(sources))[-1]) for draw in draws]
            first = response.gradients(draws[0].table(sources))
            steps = [search.minimum(gradient) for gradient in first]
            used = next((n for n in range(2, len(steps)) if search.has_settled(steps[:n])), len(steps))
            detector = Detector(expansion, Noise(relative=row.noise / math.sqrt(12)) if row.noise else None, {})
            fits = [detector.locate(draw, count=1 if row.noise else None) for draw in draws]
            scene = Scene(expansion.rig.surface, clean.points, Map("G", forward.grid.nodes, first[-1]))
            found = [] if minima[0].failure else [Inclusion(minima[0].point)]
            picture = Result("gradient", found, [], {"minimum": {"point": minima[0].point}}, scene)
            settled = (used, steps[used - 1]) if setting.settle else None
            fitted = [fit.inclusions[0] if fit.detected else None for fit in fits]
            undetermined = [any("undetermined" in warning for warning in fit.warnings) for fit in fits]
            outcomes.append(Outcome(setting, row, minima, settled, fitted, undetermined, picture))
    return outcomes
