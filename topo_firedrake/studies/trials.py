"""Running one experiment on one rank: both methods, on the same draws of the noise."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..api.detector import Detector
from ..api.inputs import Runtime
from ..api.preparation import prepare_for
from ..api.simulation import simulate
from ..gradient.minimum import GradientOptions, Minimum
from ..model.case import Noise
from ..model.measurements import Measurements, with_noise
from ..model.results import Inclusion, Map, Result, Scene
from ..parallel import Comm
from ..physics.stationary.sizing import default_sizing
from .tables import Experiment, Row


@dataclass(frozen=True, eq=False)
class Outcome:
    """Lists have one entry per draw. `picture` is the paper's method on the first."""

    experiment: Experiment
    row: Row
    minima: list[Minimum]
    settled: tuple[int, Minimum] | None
    fits: list[Inclusion | None]
    undetermined: list[bool]
    picture: Result


class Responses:
    """G is linear in the residual, so one factorisation per source gives it for every draw of the noise."""

    def __init__(self, forward: Any, data: Measurements, options: GradientOptions) -> None:
        from ..fem.sampling import probe
        from ..gradient.algorithms import GradientMethod

        method, samples = GradientMethod(forward, options), probe(forward.grid, data.points)
        self.search, (self.patches, boundary) = method.search, method.patches(data.points, data.electrodes)
        fluxes = self.patches.interpolation.multiply(self.patches.weights[:, None]).tocsc()
        self.members = [
            np.unique(self.patches.interpolation[self.patches.patch == i].indices) for i in range(self.patches.count)
        ]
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
        for residual, kernels in zip(self.healthy - readings, self.kernels, strict=True):
            columns = np.column_stack(
                [kernel @ residual[members] for kernel, members in zip(kernels, self.members, strict=True)]
            )
            weights = self.search.weights(self.patches.misfits(residual), columns)
            total, weight = total + columns @ weights, weight + weights.sum()
            sums.append(total / weight)
        return sums


def noisy_draws(clean: Measurements, level: float, draws: int, seed: int) -> list[Measurements]:
    """Each draw has its own stream, so it is the same however the work is shared out."""
    table = clean.table(list(clean.values))
    streams = (np.random.default_rng([seed, len(clean.points), round(1e4 * level), draw]) for draw in range(draws))
    return [
        replace(clean, values=dict(zip(clean.values, with_noise(table, level, stream), strict=True)))
        for stream in streams
    ]


def run_experiment(experiment: Experiment, seed: int, comm: Comm) -> list[Outcome]:
    runtime, case = Runtime(comm), experiment.paper_case
    clean = simulate(experiment.case, comm=comm)
    model = prepare_for(replace(experiment.case, inclusions=()), clean, list(clean.values), runtime).model
    outcomes, responses = [], {}
    with runtime.forward(case, default_sizing(case)) as forward:
        for row in experiment.rows:
            if row.ellipse not in responses:
                responses[row.ellipse] = Responses(
                    forward, clean, GradientOptions(ellipse=row.ellipse, settle=experiment.settle)
                )
            draws, response = noisy_draws(clean, row.noise, experiment.draws, seed), responses[row.ellipse]
            minima = [response.search.minimum(response.gradients(draw.table(model.sources))[-1]) for draw in draws]
            first = response.gradients(draws[0].table(model.sources))
            steps = [response.search.minimum(gradient) for gradient in first]
            used = next((n for n in range(2, len(steps)) if response.search.has_settled(steps[:n])), len(steps))
            detector = Detector(model, Noise(relative=row.noise / math.sqrt(12)) if row.noise else None, {})
            fits = [detector.locate(draw, count=1 if row.noise else None) for draw in draws]
            scene = Scene(model.surface, clean.points, Map("G", forward.grid.nodes, first[-1]))
            found = [] if minima[0].failure else [Inclusion(minima[0].point)]
            outcomes.append(
                Outcome(
                    experiment,
                    row,
                    minima,
                    (used, steps[used - 1]) if experiment.settle else None,
                    [fit.inclusions[0] if fit.detected else None for fit in fits],
                    [any("undetermined" in warning for warning in fit.warnings) for fit in fits],
                    Result("gradient", found, [], {"minimum": {"point": minima[0].point}}, scene),
                )
            )
    return outcomes
