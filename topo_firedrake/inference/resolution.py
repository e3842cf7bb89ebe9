"""What a rig can see, before any recording."""

from dataclasses import replace

import numpy as np

from ..geometry.points import equivalent_radius
from ..limits import TINY
from ..model.measurements import Measurements
from ..model.results import Resolution
from .assumptions import Assumptions
from .calibration import Calibration
from .experiment import Experiment, Rig
from .lesions.contrast import STATED, Contrast
from .lesions.ellipsoid import EllipsoidLesion
from .recording import Recording, match_samples
from .scan import Scan, normal_threshold
from .whitening import Whitening

# An inclusion counts as detectable if it is found this often.
POWER = 0.95
# In half-widths of the domain: the radius of a small inclusion wherever one has to be assumed, the paper's in 2D, and
# one so small that its extent plays no part.
_TYPICAL_RADIUS, _POINTLIKE = {2: 0.04, 3: 0.1}, 1e-3


def typical_radius(rig: Rig) -> float:
    return _TYPICAL_RADIUS[rig.surface.dim] * rig.surface.half_width


def map_resolution(
    experiment: Experiment[EllipsoidLesion],
    layout: Measurements,
    assumptions: Assumptions,
    radius: float,
    rate: float,
    is_read: np.ndarray | bool = True,
) -> Resolution:
    """Under the stated noise and tolerances. `layout` has the samples' electrodes."""
    rig = experiment.rig
    healthy = dict(zip(rig.sources, experiment.healthy[:, match_samples(rig, layout)], strict=True))
    recording = Recording.of(experiment, replace(layout, values=healthy), None)
    recording = replace(recording, signal=0 * recording.signal, repeats=is_read * np.ones_like(recording.repeats))
    stated = Calibration(experiment, recording, assumptions.noise, assumptions.tolerances)
    whitening = stated.reweighed(stated.empty()).whitening
    scan = Scan(experiment.signals(()), whitening)
    radii = detectable_radii(rig, scan, scan.threshold(rate))
    errors = position_errors(experiment, whitening, rig.candidates, radius, assumptions.contrast)
    return Resolution(rig.candidates, radii, errors, radius, rate, rig.surface, rig.samples, rig.comm)


def detectable_radii(rig: Rig, scan: Scan, threshold: float) -> np.ndarray:
    (imitated,), norms = scan.scores(scan.whitening.discretisation[None])
    return equivalent_radius((threshold + normal_threshold(1 - POWER) + np.abs(imitated)) / norms, rig.surface.dim)


def position_errors(
    experiment: Experiment[EllipsoidLesion],
    whitening: Whitening,
    points: np.ndarray,
    radius: float,
    contrast: Contrast = STATED,
) -> np.ndarray:
    """The Cramér-Rao bound for a disc or ball of unknown size, capped at the domain's width."""
    surface = experiment.rig.surface
    errors, small = [], _POINTLIKE * surface.half_width
    for point in points:
        lesion = EllipsoidLesion(surface, point, small, contrast=contrast)
        jacobian = whitening(experiment.predict([lesion]).jacobian) * (radius / small) ** surface.dim
        _, values, vectors = np.linalg.svd(jacobian @ jacobian.T + lesion.prior.rows @ lesion.prior.rows.T)
        errors.append(np.sqrt(np.sum(vectors[:, : surface.dim] ** 2 / np.maximum(values, TINY)[:, None])))
    return surface.half_width * np.minimum(errors, 2)
