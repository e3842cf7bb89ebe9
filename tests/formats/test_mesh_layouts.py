"""Meshes laid out by hand, as their formats' specifications allow."""

import codecs
import gzip
import shutil
import struct
from contextlib import suppress

import numpy as np
import pytest
from bar import assert_bar, bar, fibres_at, outcomes_of_cuts
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support import ROOT

import topo_firedrake as tf

FAULTS = ROOT / "tests" / "faults" / "meshes"
POINTS, CELLS, TAGS = bar()
FIBRES = fibres_at(POINTS[CELLS].mean(axis=1))
# The measure of each sample, and the cubes of the bar that have a tag.
SAMPLES = {
    "overlap41.msh": (3, {1: [0, 1, 2], 2: [2]}),
    "saveall41.msh": (3, {1: [0, 1], 2: [2]}),
    "elset.inp": (3, {1: [0, 1], 2: [2], "2": [2]}),
    "parts.inp": (3, {"P1": [1]}),
    **{name: (3, {1: [0], 2: [1], 3: [2]}) for name in ("swap.vtu", "real_bin.vtk", "meshtags.xdmf")},
    **{name: (3, {1: [0, 1, 2]}) for name in ("inline.mesh", "mmg.mesh", "bin.bpts", "dolfin_a/heart.xml")},
    **{name: (3, {}) for name in ("pieces.vtu", "lagrange.vtu", "heart.xml.gz", "o2.node", "dc3d4.inp")},
    **{name: (3, {}) for name in ("data_order.msh", "data_tets_only.msh")},
    **{name: (1, {}) for name in ("netgen.vol", "netgen2d.vol", "firedrake.vtu", "triangle.node")},
    **{name: (0.5, {}) for name in ("marked.xml", "tabs.node", "real-attribute.node")},
}


def lines(rows, start="", sep=" "):
    return "".join(start + sep.join(f"{value:.10g}" for value in row) + "\n" for row in rows)


def numbered(rows, first=1):
    return np.column_stack([first + np.arange(len(rows)), rows])


def saved(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


@pytest.mark.parametrize("name", SAMPLES)
def test_samples(capfd, name):
    mesh, (measure, cubes) = tf.read_mesh(FAULTS / name), SAMPLES[name]
    assert mesh.measure == pytest.approx(measure)
    assert not mesh.warnings
    for tag, numbers in cubes.items():
        assert np.array_equal(mesh.region(tag, None), np.isin(mesh.centroids[:, 0] // 1, numbers))
    assert capfd.readouterr() == ("", "")


def test_samples_fields():
    ordered = tf.read_mesh(FAULTS / "data_order.msh")
    given = {int(row[0]): row[1:] for row in np.loadtxt(FAULTS / "data_order.msh", skiprows=52, max_rows=18)}
    assert list(given) != sorted(given)
    assert np.array_equal(ordered.cell_data["fibre"], [given[number] for number in range(1, 19)])
    partial = tf.read_mesh(FAULTS / "data_tets_only.msh")
    assert np.array_equal(partial.cell_data["fibre"], np.eye(3)[partial.centroids[:, 0].astype(int)])
    assert tf.read_mesh(FAULTS / "marked.xml").region(2, None).tolist() == [False, True]
    assert tf.read_mesh(FAULTS / "real-attribute.node").cell_data["tetgen:ref"].tolist() == [1.5, 1.5]
    assert list(tf.read_mesh(FAULTS / "dolfin_a" / "heart.xml").cell_data) == ["physical_region"]


@pytest.mark.parametrize(
    "name", ["overlap41.msh", "mmg.mesh", "elset.inp", "netgen.vol", "meshtags.xdmf", "marked.xml"]
)
def test_text_however_it_was_saved(tmp_path, name):
    text, original = (FAULTS / name).read_text(), tf.read_mesh(FAULTS / name)
    windows = text.replace("\n", "\r\n")
    for content in (windows, codecs.BOM_UTF8 + text.encode(), windows.encode("utf-16"), text.rstrip()):
        assert np.array_equal(tf.read_mesh(saved(tmp_path / name.upper(), content)).cells, original.cells)
    packed = saved(tmp_path / f"{name}.gz", gzip.compress(text.encode()))
    assert np.array_equal(tf.read_mesh(packed).cells, original.cells)


@pytest.mark.parametrize(
    "name", ["dc3d4.inp", "elset.inp", "o2.ele", "o2.node", "bin.belem", "bin.bpts", "inline.mesh"]
)
def test_a_cut_sample_does_not_pass_in_silence(tmp_path, name):
    for file in FAULTS.glob(name.split(".")[0] + ".*"):
        shutil.copy(file, tmp_path)
    assert all(cells == 18 or warns for cells, warns in outcomes_of_cuts(tmp_path / name))


@settings(max_examples=400, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(name=st.sampled_from(sorted(SAMPLES)), edits=st.data())
def test_a_damaged_sample_gives_a_mesh_or_a_clear_error(tmp_path, name, edits):
    for file in FAULTS.glob(name.split(".")[0] + ".*"):
        shutil.copy(file, tmp_path)
    content = (FAULTS / name).read_bytes()
    at = edits.draw(st.integers(0, len(content)))
    word = edits.draw(st.sampled_from([b"", b"-", b"0", b"9999999999", b"nan", b"1e400", b"\n", b" ", b".5", b"\xff"]))
    path = saved(tmp_path / name.split("/")[-1], content[:at] + word + content[at + edits.draw(st.integers(0, 3)) :])
    with suppress(tf.InputError):
        assert tf.read_mesh(path).volumes.min() > 0


def test_chaste_in_text_and_binary(tmp_path):
    saved(tmp_path / "a.node", "# nodes\n16\t3\t0\t0\n" + lines(numbered(POINTS, 0), sep="\t") + "#\n# made by hand")
    saved(tmp_path / "a.ele", "18 4 1\n" + lines(numbered(np.column_stack([CELLS, TAGS]), 0)))
    saved(tmp_path / "a.axi", "18\n" + lines(FIBRES))
    saved(tmp_path / "b.node", b"16\t3\t0\t0\tBIN\n" + POINTS.tobytes() + b"#\n# made by hand\n")
    records = b"".join(struct.pack("<4Id", *cell, tag) for cell, tag in zip(CELLS, TAGS, strict=True))
    saved(tmp_path / "b.ele", b"18\t4\t1\tBIN\n" + records)
    saved(tmp_path / "b.ortho", b"18\tBIN\n" + np.pad(FIBRES, ((0, 0), (0, 6))).tobytes())
    for stem, field in {"a": ".axi", "b": ".ortho"}.items():
        assert_bar(mesh := tf.read_mesh(tmp_path / stem), 2, field)
        assert np.array_equal(mesh.corner_vectors("fibre"), mesh.corner_vectors(field))
    saved(tmp_path / "a.axi", "2\n" + lines(FIBRES[:2]))
    assert "a.axi were not read: there are 2 fibres for 18 cells" in tf.read_mesh(tmp_path / "a.node").warnings[0]


@pytest.mark.parametrize(("order", "line"), [("<", 7), (">", 6)])
def test_opencarp_in_binary_with_purkinje_lines(tmp_path, order, line):
    def headed(counts):
        return f"{counts} {int(order == '>')} 666".encode().ljust(1024, b"\0")

    cells = [line, 0, 1, 9, *np.column_stack([0 * TAGS, CELLS, TAGS]).ravel()]
    saved(tmp_path / "a.bpts", headed(16) + POINTS.astype(f"{order}f4").tobytes())
    saved(tmp_path / "a.belem", headed(19) + np.array(cells, f"{order}i4").tobytes())
    saved(tmp_path / "a.blon", headed("2 19") + np.pad(FIBRES, ((1, 0), (0, 3))).astype(f"{order}f4").tobytes())
    for name in ("a", "a.belem", "a.pts"):
        assert_bar(tf.read_mesh(tmp_path / name), 2, ".lon")


def test_abaqus_assembly_with_placed_instances(tmp_path):
    cube = f"*NODE\n{lines(numbered(POINTS[:8]), sep=', ')}*ELEMENT,\n TYPE=C3D4H, ELSET=Every\n"
    saved(tmp_path / "cube.inp", cube + lines(numbered(CELLS[:6] + 1), sep=",\n"))
    text = """*Heading
** a comment, *Node
*Part, name=Cube
*Include, input=cube.inp
*Element, type=T3D2
7, 1, 2
*Elset, elset=odd, generate
1, 5, 2
*End Part
*Part, name=Unused
*Include, input=cube.inp
*End Part
*Assembly, name=A
*Instance, name=first, part=cube
*End Instance
*Instance, name=second, part=Cube
1., 0., 0.
*End Instance
*Instance, name=third, part=Cube
2., 0., 0.
2.5, 0.5, 0.5, 3.5, 1.5, 1.5, 120.
*End Instance
*Elset, elset="old scar", instance=third
odd, 2, 4,
6
*Elset, elset=both
first.every, second.Every
*End Assembly
*Node Output
U
"""
    path = saved(tmp_path / "a.inp", text)
    assert_bar(tf.read_mesh(path), "OLD SCAR")
    assert tf.read_mesh(path, tags=["both"]).bounds[:, 0].tolist() == [0, 2]
    for old, new, message in [
        ("*End Assembly\n", "", "does not end"),
        ("*Node Output", "*Ngen", "computes nodes"),
        ("T3D2", "U1", "type 'U1' are not supported"),
        ("cube.inp", "a.inp", "without end"),
    ]:
        with pytest.raises(tf.InputError, match=message):
            tf.read_mesh(saved(path, text.replace(old, new)))


def test_abaqus_that_looks_cut_can_be_declared_whole(tmp_path):
    text = f"*Node\n{lines(numbered(POINTS), sep=',')}*Element, type=C3D4\n{lines(numbered(CELLS[:12] + 1), sep=',')}"
    with pytest.raises(tf.InputError, match=r"4 nodes are unused.*end it with the line \*\*"):
        tf.read_mesh(saved(tmp_path / "a.inp", text))
    assert tf.read_mesh(saved(tmp_path / "a.inp", text + "**\n")).measure == pytest.approx(2)


def test_xdmf_mixed_cells_in_a_binary_file(tmp_path):
    mixed = np.array([2, 2, 1, 2, 4, 1, 2, 3, *np.column_stack([np.full(18, 6), CELLS + 1]).ravel()], ">i4")
    saved(tmp_path / "cells.bin", b"skip" + mixed.tobytes())
    axes = "".join(f'<DataItem Dimensions="16">{lines([column])}</DataItem>' for column in POINTS.T)
    text = f"""<?xml version="1.0"?><!DOCTYPE Xdmf SYSTEM "Xdmf.dtd" []><Xdmf><Domain>
      <DataItem Name="t" Dimensions="20">2 2 {lines([TAGS])}</DataItem>
      <Grid GridType="Collection" CollectionType="Temporal"><Grid>
        <Topology Type="Mixed" NumberOfElements="20" BaseOffset="1"><DataItem Format="Binary" NumberType="Int"
          Endian="Big" Seek="4" Dimensions="{len(mixed)}">C:\\old\\cells.bin</DataItem></Topology>
        <Geometry Type="X_Y_Z">{axes}</Geometry>
        <Attribute Name="tag" Center="Cell"><DataItem Reference='/Xdmf/Domain/DataItem[@Name="t"]'/></Attribute>
      </Grid><Grid/></Grid></Domain></Xdmf>"""
    assert_bar(tf.read_mesh(saved(tmp_path / "a.xmf", text)), 2)
    with pytest.raises(tf.InputError, match="21 cells are declared, but 20"):
        tf.read_mesh(saved(tmp_path / "a.xmf", text.replace('Elements="20"', 'Elements="21"')))


def test_dolfin_markers_of_another_mesh_are_not_taken(tmp_path):
    folder = shutil.copytree(FAULTS / "dolfin_a", tmp_path / "a")
    shutil.copy(folder / "heart.xml", folder / "heart_fine.xml")
    (folder / "heart_physical_region.xml").rename(folder / "heart_fine_physical_region.xml")
    assert not tf.read_mesh(folder / "heart.xml").cell_data
    stale = '<dolfin><mesh_function dim="3" size="1"><entity index="0" value="1"/></mesh_function></dolfin>'
    saved(folder / "heart_old.xml", stale)
    assert "heart_old.xml were not read" in tf.read_mesh(folder / "heart.xml").warnings[0]
