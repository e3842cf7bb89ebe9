"""Meshes as the real programs write them."""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from bar import assert_bar, bar, fibres_at, outcomes_of_cuts
from support import process
from vtkmodules import vtkCommonDataModel, vtkIOHDF, vtkIOLegacy, vtkIOParallelXML, vtkIOXML
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.vtkCommonCore import vtkPoints

import topo_firedrake as tf
from topo_firedrake.formats.meshes import gmsh, vtk

HERE = Path(__file__).parent


@pytest.fixture(scope="module")
def by_gmsh(tmp_path_factory):
    folder = tmp_path_factory.mktemp("gmsh")
    done = process(sys.executable, HERE / "with_gmsh.py", cwd=folder)
    assert done.returncode == 0, done.stderr
    return folder


def test_gmsh_formats_keep_overlapping_and_named_groups(by_gmsh):
    paths = sorted(by_gmsh.glob("?d-*.msh"))
    assert len(paths) == 27
    for path in paths:
        dim, mesh = int(path.name[0]), tf.read_mesh(path)
        assert_bar(mesh, 20, dim=dim)
        assert_bar(mesh, "scar", dim=dim)
        assert_bar(tf.read_mesh(path, tags=["whole wall"]), 20, dim=dim)
        assert tf.read_mesh(path, tags=[20]).measure == pytest.approx(1)


def test_gmsh_fields_follow_their_numbers(by_gmsh):
    paths = sorted(by_gmsh.glob("fields-*.msh"))
    assert len(paths) == 4
    for path in paths:
        assert_bar(mesh := tf.read_mesh(path), fibres="fibre")
        assert mesh.point_data["place"] == pytest.approx(mesh.points)


def test_other_formats_by_gmsh(by_gmsh):
    paths = [path for path in by_gmsh.glob("?d-*") if path.suffix != ".msh"]
    assert len(paths) == 10
    for path in paths:
        assert_bar(tf.read_mesh(path), "scar" if path.suffix == ".inp" else None, dim=int(path.name[0]))


def test_a_wrong_tag_lists_the_groups_and_is_not_taken_for_an_entity(by_gmsh):
    path = by_gmsh / "3d-order1-4.1-0.msh"
    for tags in ([2], [10, 2], ["skin"]):
        with pytest.raises(tf.InputError, match=rf"the tag {tags[-1]!r}.*\[10, 20, 'scar', 'whole wall'\]"):
            tf.read_mesh(path, tags=tags)
    assert tf.read_mesh(path, tags=[1], field="gmsh:geometrical").measure == pytest.approx(2)
    assert_bar(tf.read_mesh(path), 2)  # an inclusion may name an entity


def test_one_partition_does_not_pass_for_the_mesh(by_gmsh):
    with pytest.raises(tf.InputError, match="only some partitions"):
        tf.read_mesh(by_gmsh / "split_1.msh")


def test_element_types_agree_with_gmsh(by_gmsh):
    for number, (name, nodes) in json.loads((by_gmsh / "types.json").read_text()).items():
        kind, count = gmsh.TYPES[int(number)]
        assert (kind.name, count) == (name, nodes)


@pytest.mark.parametrize(
    "name", ["3d-order1-2.2-1.msh", "3d-order1-4.1-0.msh", "3d-order1.vtk", "3d-binary.vtk", "3d-order1.mesh"]
)
def test_a_cut_file_by_gmsh_is_whole_or_refused(by_gmsh, tmp_path, capfd, name):
    path = Path(shutil.copy(by_gmsh / name, tmp_path))
    assert outcomes_of_cuts(path, cuts=60) <= {(len(tf.read_mesh(path).cells), False)}
    assert capfd.readouterr() == ("", "")


def test_a_cut_abaqus_file_does_not_pass_in_silence(by_gmsh, tmp_path):
    path = Path(shutil.copy(by_gmsh / "3d-order1.inp", tmp_path))
    whole = len(tf.read_mesh(path).cells)
    assert all(cells == whole or warns for cells, warns in outcomes_of_cuts(path))


def vtk_grid(rows=slice(None), dim=3, kind=None):
    points, cells, tags = bar(dim)
    grid = vtkCommonDataModel.vtkUnstructuredGrid() if kind is None else kind()
    grid.SetPoints(vtkPoints())
    grid.GetPoints().SetData(numpy_to_vtk(np.pad(points, ((0, 0), (0, 3 - dim))), deep=True))
    grid.Allocate(len(cells))
    for cell in cells[rows]:
        grid.InsertNextCell({2: 5, 3: 10}[dim], dim + 1, cell)
    for name, values in {"tag": tags, "fibre": fibres_at(points[cells].mean(axis=1))}.items():
        array = numpy_to_vtk(values[rows], deep=True)
        array.SetName(name)
        grid.GetCellData().AddArray(array)
    return grid


def by_vtk(path, kind, data, *settings):
    writer = kind()
    writer.SetFileName(str(path))
    writer.SetInputData(data)
    for setting in settings:
        getattr(writer, setting)()
    assert writer.Write()
    return path


@pytest.mark.parametrize("compressor", ["None", "ZLib", "LZ4", "LZMA"])
@pytest.mark.parametrize(
    "settings",
    [
        ["SetDataModeToAscii"],
        ["SetDataModeToBinary", "SetHeaderTypeToUInt64"],
        ["SetDataModeToAppended"],
        ["SetDataModeToAppended", "EncodeAppendedDataOff", "SetByteOrderToBigEndian"],
    ],
)
def test_vtu_in_every_encoding(tmp_path, capfd, compressor, settings):
    kind = vtkIOXML.vtkXMLUnstructuredGridWriter
    path = by_vtk(tmp_path / "hé art.vtu", kind, vtk_grid(), f"SetCompressorTypeTo{compressor}", *settings)
    assert_bar(tf.read_mesh(path), 2, "fibre")
    assert outcomes_of_cuts(path, cuts=10) <= {(18, False)}
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("form", ["SetFileTypeToASCII", "SetFileTypeToBinary"])
def test_legacy_vtk(tmp_path, form):
    path = by_vtk(tmp_path / "a.vtk", vtkIOLegacy.vtkUnstructuredGridWriter, vtk_grid(), form)
    assert_bar(tf.read_mesh(path), 2, "fibre")
    assert outcomes_of_cuts(path) <= {(18, False)}


def test_other_vtk_containers(tmp_path):
    assert_bar(tf.read_mesh(by_vtk(tmp_path / "a.vtkhdf", vtkIOHDF.vtkHDFWriter, vtk_grid())), 2, "fibre")
    parallel = by_vtk(tmp_path / "a.pvtu", vtkIOParallelXML.vtkXMLPUnstructuredGridWriter, vtk_grid())
    assert_bar(tf.read_mesh(parallel), 2, "fibre")
    flat = vtk_grid(dim=2, kind=vtkCommonDataModel.vtkPolyData)
    for name, kind in {"a.vtp": vtkIOXML.vtkXMLPolyDataWriter, "a.vtk": vtkIOLegacy.vtkPolyDataWriter}.items():
        assert_bar(tf.read_mesh(by_vtk(tmp_path / name, kind, flat)), 2, "fibre", dim=2)
    blocks = vtkCommonDataModel.vtkMultiBlockDataSet()
    for number, (name, rows) in enumerate({"wall": slice(12), "scar": slice(12, None)}.items()):
        blocks.SetBlock(number, vtk_grid(rows))
        blocks.GetMetaData(number).Set(blocks.NAME(), name)
    assert_bar(tf.read_mesh(by_vtk(tmp_path / "a.vtm", vtkIOXML.vtkXMLMultiBlockDataWriter, blocks)), "scar", "fibre")
    (tmp_path / "a" / "a_1.vtu").unlink()
    with pytest.raises(tf.InputError, match=r"a_1\.vtu: cannot open"):
        tf.read_mesh(tmp_path / "a.vtm")


def test_without_vtk_plain_files_are_read_and_others_name_the_extra(tmp_path, monkeypatch):
    kind = vtkIOXML.vtkXMLUnstructuredGridWriter
    plain = by_vtk(tmp_path / "a.vtu", kind, vtk_grid(), "SetDataModeToBinary")
    packed = by_vtk(tmp_path / "b.vtu", kind, vtk_grid(), "SetCompressorTypeToLZ4")
    monkeypatch.setattr(vtk, "find_spec", lambda _: None)
    assert_bar(tf.read_mesh(plain), 2, "fibre")
    faults = HERE.parent / "faults" / "meshes"
    for path in (packed, faults / "swap.vtu", faults / "pieces.vtu", faults / "lagrange.vtu"):
        with pytest.raises(tf.InputError, match="pip install vtk"):
            tf.read_mesh(path)


@pytest.mark.parametrize("dim", [2, 3])
def test_netgen(tmp_path, dim):
    from netgen import occ

    if dim == 3:
        wall, scar = (occ.Box((low, 0, 0), (high, 1, 1)) for low, high in [(0, 2), (2, 3)])
    else:
        wall, scar = (occ.MoveTo(x, 0).Rectangle(width, 1).Face() for x, width in [(0, 2), (2, 1)])
    (scar.solids if dim == 3 else scar.faces).name = "old scar"
    mesh = occ.OCCGeometry(occ.Glue([wall, scar]), dim=dim).GenerateMesh(maxh=1)
    for name in ("a.vol", "a.vol.gz", "second.vol"):
        if name == "second.vol":
            mesh.SecondOrder()
        mesh.Save(str(tmp_path / name))
        for tag in (2, "old scar"):
            assert_bar(tf.read_mesh(tmp_path / name), tag, dim=dim)
    assert outcomes_of_cuts(tmp_path / "a.vol", cuts=30) == {(len(tf.read_mesh(tmp_path / "a.vol").cells), False)}
    for form, name in {"Gmsh2 Format": "a.msh", "Abaqus Format": "a.inp"}.items() if dim == 3 else ():
        mesh.Export(str(tmp_path / name), form)
        assert_bar(tf.read_mesh(tmp_path / name))


@pytest.mark.parametrize(("family", "degree"), [("CG", 1), ("CG", 3), ("DG", 1)])
def test_firedrake(tmp_path, family, degree):
    import firedrake as fd

    mesh = fd.BoxMesh(3, 1, 1, 3, 1, 1)
    x = fd.SpatialCoordinate(mesh)
    tag = fd.Function(fd.FunctionSpace(mesh, "DG", 0), name="tag").interpolate(fd.conditional(x[0] > 2, 2, 1))
    place = fd.Function(fd.VectorFunctionSpace(mesh, family, degree), name="place").interpolate(x)
    fd.VTKFile(str(tmp_path / "a.pvd")).write(tag, place)
    for path in (tmp_path / "a.pvd", *tmp_path.rglob("*.vtu")):
        assert_bar(found := tf.read_mesh(path), 2)
        assert found.point_data["place"] == pytest.approx(found.points)


@pytest.mark.parametrize(
    "name",
    [
        "tetgen.1.node",
        "tetgen.1.mesh",
        "tetgen.1.vtk",
        "second.1.ele",
        "mmg.mesh",
        "mmg.meshb",
        "mmg.mshb",
        "dolfinx3.xdmf",
        "dolfinx-text2.xdmf",
        "dolfin.xdmf",
        "dolfin.xml.gz",
        "dl-domains.xml",
        "dl-mvc.xdmf",
        "dlc.pvd",
    ],
)
def test_stored_files_of_other_programs(tmp_path, name):
    path = shutil.copytree(HERE / "written", tmp_path / "moved") / name
    dim = 2 if "2" in name else 3
    assert_bar(mesh := tf.read_mesh(path), 2, "fibre" if "dolfinx" in name else None, dim)
    assert tf.read_mesh(path, tags=[1]).measure == pytest.approx(2)
    assert {cells for cells, _ in outcomes_of_cuts(path, cuts=15)} <= {len(mesh.cells)}
    if path.with_suffix(".h5").exists() and path.suffix == ".xdmf":
        assert not outcomes_of_cuts(path, path.with_suffix(".h5"), cuts=5)
