"""Calls that only some ranks make. test_parallel.py runs this file on three, of which none has imported Firedrake."""

import sys

import numpy as np
from mpi4py import MPI

import topo_firedrake as tf

WORLD = MPI.COMM_WORLD
SOURCES = {"a": "100*max(0, sign(0.05^2 - (x + 0.5)^2 - y^2))"}
CASE = tf.Case(tf.Disc(1), tf.Tissue(), SOURCES, mesh=tf.MeshOptions(0.4, 2), electrodes=tf.Electrodes(8))

# Rank 0 stays idle, since a broadcast from it could end without the others.
pair, values = WORLD.Split(int(WORLD.rank > 0)), None
if WORLD.rank == 1:
    values = tf.simulate(CASE, comm=MPI.COMM_SELF).values["a"]
if WORLD.rank > 0:
    np.testing.assert_allclose(tf.simulate(CASE, comm=pair).values["a"], pair.bcast(values), atol=1e-9)
if "then-all" in sys.argv:
    np.testing.assert_allclose(tf.simulate(CASE).values["a"], WORLD.bcast(values, root=1), atol=1e-9)
