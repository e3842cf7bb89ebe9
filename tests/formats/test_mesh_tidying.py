"""What happens to a mesh of any format: regions are chosen, parts joined, and every change is told."""

import meshio
import numpy as np
import pytest
from bar import assert_bar, bar
from support import ROOT, box_mesh, cli

import topo_firedrake as tf

FAULTS = ROOT / "tests" / "faults" / "meshes"
CASE = """format = 1
[domain]
{}
[tissue]
conductivity = 1
inclusion_conductivity = 0.1
reaction = 1
[sources]
f = "1 + x"
[electrodes]
count = 12
"""


@pytest.fixture
def read(tmp_path):
    def written_and_read(points, cells, fields=(), **options):
        data = {name: [values] for name, values in dict(fields).items()}
        blocks = [({3: "triangle", 4: "tetra"}[cells.shape[1]], cells)]
        meshio.write(tmp_path / "a.vtu", meshio.Mesh(points, blocks, cell_data=data))
        return tf.read_mesh(tmp_path / "a.vtu", **options)

    return written_and_read


def test_tags_in_a_case_file(tmp_path):
    def domain(keys):
        (tmp_path / "case.toml").write_text(CASE.format(f'mesh = "{FAULTS / "swap.vtu"}"\n{keys}'))
        return tf.read_case(tmp_path / "case.toml").domain

    mesh = domain("tags = [3, 2]\nscale = 2")
    assert mesh.bounds[:, 0].tolist() == [2, 6]
    assert np.array_equal(mesh.region(3, None), mesh.centroids[:, 0] > 4)
    assert {len(values) for values in mesh.point_data.values()} == {12}
    assert domain('tags = 1\nfield = "tag"').measure == pytest.approx(1)
    for keys, message in {
        "tags = [1, 7]": r"no cell has the tag 7; the mesh has tag: \[1, 2, 3\]",
        "tags = [1, 3]": "2 separate pieces",
        "tags = []": "tags is empty",
        "tags = [1.5]": "must be a whole number, or a name",
        "tags = true": "must be a whole number, or a name",
        'tags = [1]\nfield = "tga"': "no cell tags named 'tga'",
        'field = "tag"': "needs tags",
    }.items():
        with pytest.raises(tf.InputError, match=message):
            domain(keys)


def test_the_field_is_asked_for_only_if_it_is_in_doubt(read):
    points, cells, tags = bar()
    measured = np.linspace(1, 2, len(cells))
    assert read(points, cells, {"depth": measured, "part": tags, "copy": tags}, tags=[2]).measure == pytest.approx(1)
    with pytest.raises(tf.InputError, match="the fields part, other all use the tag 2"):
        read(points, cells, {"part": tags, "other": 3 - tags}, tags=[2])
    assert read(points, cells, {"part": tags, "other": 3 - tags}, tags=[2], field="other").measure == pytest.approx(2)


def test_a_heart_is_taken_out_of_a_bath_of_other_cells(tmp_path):
    points, cells, _ = bar()
    blocks = [("tetra", cells[:12]), ("hexahedron", [[8, 12, 14, 10, 9, 13, 15, 11]])]
    meshio.write(tmp_path / "a.vtu", meshio.Mesh(points, blocks, cell_data={"part": [[1] * 12, [2]]}))
    assert tf.read_mesh(tmp_path / "a.vtu", tags=[1]).measure == pytest.approx(2)


def test_cells_repeated_under_another_tag_have_both(read):
    points, cells, _ = bar()
    assert_bar(mesh := read(points, np.vstack([cells, cells[12:, ::-1]]), {"part": [1] * 18 + [2] * 6}), 2)
    assert mesh.region(1, None).all()


def test_opencarp_bath_is_left_out_unless_it_is_asked_for():
    mesh = tf.read_mesh(FAULTS / "bath.pts")
    assert mesh.measure == pytest.approx(2)
    assert "6 cells with a zero fibre are bath" in mesh.warnings[0]
    with pytest.raises(tf.InputError, match=r"no cell has the tag 0.*were left out"):
        mesh.region(0, None)
    assert not tf.read_mesh(FAULTS / "bath.pts", tags=[1]).warnings
    whole = tf.read_mesh(FAULTS / "bath.pts", tags=[0, 1])
    assert whole.measure == pytest.approx(3)
    assert "count as tissue" in whole.warnings[0]


def test_a_closed_cleft_is_told_by_every_command(tmp_path, capsys):
    case, data = tmp_path / "case.toml", tmp_path / "data.csv"
    case.write_text(CASE.format(f'mesh = "{FAULTS / "cleft.pts"}"') + "[mesh]\nsize = 2\ndegree = 2\n")
    told = "cleft.pts: 2 doubled points were merged, the first at (1, 1, 0); if they made an insulating cleft"
    for arguments in (["simulate", case, "-o", data], ["locate", case, data, "--method", "gradient", "--json"]):
        status, output, errors = cli(capsys, *arguments)
        assert status == 0
        assert told in output + errors


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("rounding", [0, 1e-6])
def test_parts_are_joined_across_rounding(read, dim, rounding):
    points, cells = box_mesh(*[2] * dim)
    other = points + np.eye(dim)[0] + rounding * (points[:, 1:2] > 0.7)
    mesh = read(np.vstack([points, other]), np.vstack([cells, cells + len(points)]))
    assert len(mesh.points) == 5 * 3 ** (dim - 1)
    assert [f"{3 ** (dim - 1)} doubled points were merged" in text for text in mesh.warnings] == [True]


def test_facets_that_do_not_conform_are_told(read):
    points, cells = box_mesh(2, 2)
    middle = np.flatnonzero((points[cells] == [0.5, 0]).all(axis=2).any(axis=1) & (points[cells, 0].min(axis=1) == 0))[
        0
    ]
    a, b, c = cells[middle]
    halves = [[a, b, len(points)], [a, len(points), c]]
    mesh = read(np.vstack([points, points[[b, c]].mean(axis=0)]), np.vstack([np.delete(cells, middle, 0), halves]))
    assert "touch others without sharing their points, the first at (0.5, 0." in mesh.warnings[0]


@pytest.mark.parametrize("dim", [2, 3])
def test_folded_cells_are_told(read, dim):
    points, cells = box_mesh(*[2] * dim)
    points[len(points) // 2, 0] = 1.2
    assert "folded over their neighbours" in read(points, cells).warnings[0]


def test_crumbs_are_left_out(read):
    points, cells, tags = bar()
    crumb = 5 + 0.1 * points[cells[0]]
    mesh = read(np.vstack([crumb, points]), np.vstack([np.arange(4), cells + 4]), {"part": [2, *tags]})
    assert mesh.warnings == ["a.vtu: 1 cells that share no facet with the rest were left out"]
    assert_bar(mesh.annotated(warnings=[]), 2)
