"""Writes the bar with Gmsh, into the current folder. A process of its own keeps Gmsh's OpenCascade from netgen's."""

import json
from itertools import product
from pathlib import Path

import gmsh
import numpy as np


def build(dim, order=1):
    gmsh.clear()
    occ = gmsh.model.occ
    pieces = [
        occ.addBox(x, 0, 0, w, 1, 1) if dim == 3 else occ.addRectangle(x, 0, 0, w, 1) for x, w in [(0, 2), (2, 1)]
    ]
    occ.fragment([(dim, pieces[0])], [(dim, pieces[1])])
    occ.synchronize()
    gmsh.model.addPhysicalGroup(dim, pieces, 10, "whole wall")
    gmsh.model.addPhysicalGroup(dim, pieces[1:], 20, "scar")
    gmsh.model.addPhysicalGroup(dim - 1, [1], 20, "skin")
    gmsh.model.mesh.generate(dim)
    gmsh.model.mesh.setOrder(order)


def write(name, **options):
    defaults = {"MshFileVersion": 4.1, "Binary": 0, "SaveAll": 0, "SaveParametric": 0, "PartitionSplitMeshFiles": 0}
    for option, value in (defaults | options).items():
        gmsh.option.setNumber(f"Mesh.{option}", value)
    gmsh.write(name)


def add_fields(name, dim):
    """In reverse order, and on the cells of one dimension alone."""
    (kind,), (labels,), _ = gmsh.model.mesh.getElements(dim)
    centres = gmsh.model.mesh.getBarycenters(kind, -1, False, True).reshape(-1, 3)
    nodes, places, _ = gmsh.model.mesh.getNodes()
    gmsh.option.setNumber("PostProcessing.SaveMesh", 0)
    for field, section, tags, values in [
        ("fibre", "ElementData", labels, centres + np.array([1, 2, 3])),
        ("place", "NodeData", nodes, places.reshape(-1, 3)),
    ]:
        view = gmsh.view.add(field)
        gmsh.view.addModelData(view, 0, gmsh.model.getCurrent(), section, tags[::-1], values[::-1].tolist())
        gmsh.view.write(view, name, append=True)
        gmsh.view.remove(view)


gmsh.initialize(readConfigFiles=False)
gmsh.option.setNumber("General.Terminal", 0)
gmsh.option.setNumber("Mesh.MeshSizeMin", 1)
for dim, order in [(3, 1), (3, 2), (2, 1), (2, 3)]:
    build(dim, order)
    for version, binary in [*product([2.2, 4.1], [0, 1]), (4.0, 0)]:
        write(f"{dim}d-order{order}-{version}-{binary}.msh", MshFileVersion=version, Binary=binary)
    for ending in ("vtk", "mesh", "inp") if order < 3 else ():
        write(f"{dim}d-order{order}.{ending}", SaveElementTagType=2)
build(3)
write("3d-binary.vtk", Binary=1)
for version, binary in product([2.2, 4.1], [0, 1]):
    options = {"MshFileVersion": version, "Binary": binary}
    write(name := f"fields-{version}-{binary}.msh", SaveAll=1, **options)
    add_fields(name, 3)
for version, binary in [(2.2, 0), (4.1, 0), (4.1, 1)]:
    write(f"3d-parametric-{version}-{binary}.msh", SaveParametric=1, MshFileVersion=version, Binary=binary)
gmsh.model.mesh.partition(3)
for version, binary in product([2.2, 4.1], [0, 1]):
    write(f"3d-partitioned-{version}-{binary}.msh", MshFileVersion=version, Binary=binary)
write("split.msh", PartitionSplitMeshFiles=1)
types = {}
for number in [*range(1, 34), *range(36, 47), *range(62, 67), 71, 72, 73, 92, 93, 118, 119, 137]:
    name, _, _, nodes, *_ = gmsh.model.mesh.getElementProperties(number)
    types[number] = [name.split()[0].upper(), nodes]
Path("types.json").write_text(json.dumps(types))
