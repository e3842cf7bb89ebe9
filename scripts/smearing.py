"""The bias of a smeared surface: its signal for the true lesion against the reference. Run it with scripts/python."""

import argparse
import sys
from dataclasses import replace

import numpy as np
from accuracy import CASES, print_head, print_row

import topo_firedrake as tf
from topo_firedrake.experiments.runtime import Runtime
from topo_firedrake.experiments.stationary.problems import expanded, full_equations
from topo_firedrake.inference.lesions.ellipsoid import Lesion, stretch_basis
from topo_firedrake.model.placement import Placement
from topo_firedrake.physics.adaptive import Rim


def as_lesion(shape, surface):
    if not isinstance(shape, tf.Ellipsoid):
        return Lesion(surface, np.array(shape.center), shape.radius, may_cross=True)
    logs, axes = np.log(shape.semi_axes), np.array(shape.axes)
    stretch = np.tensordot(stretch_basis(3), axes.T * logs @ axes)
    return Lesion(surface, np.array(shape.center), float(np.exp(logs.mean())), stretch, may_cross=True)


def print_bias(folder):
    case, clean, runtime = tf.read_case(folder / "case.toml"), tf.read_data(folder / "clean.csv"), Runtime()
    names, placed = list(case.sources), Placement.of(case, clean).case
    signal = clean.table(names) - tf.simulate(replace(case, inclusions=()), at=clean).table(names)
    expansion = expanded(runtime, case, clean, names).expansion
    (lesion,) = (as_lesion(shape, expansion.rig.surface) for shape in case.inclusions)
    with full_equations(runtime, placed, expansion) as equations:
        prediction = equations.around(Rim.of(lesion, placed.domain, 1).spots()).predict([lesion])
    error, growth = prediction.signal - signal, prediction.jacobian[lesion.dim]
    share = np.linalg.norm(error) / np.linalg.norm(signal)
    print_row(folder.name, f"{share:.2%}", f"{-np.vdot(growth, error) / np.vdot(growth, growth):+.2%}")


def main():
    argparse.ArgumentParser(description=__doc__).parse_args()
    del sys.argv[1:]  # Firedrake would hand them to PETSc
    print_head("Case", "Error over the signal", "Change of the radius that makes up for it")
    for name in ("wall-disc", "large-ellipsoid", "wall-ventricle"):
        print_bias(CASES / name)


if __name__ == "__main__":
    main()
