"""report.html as a file, and in a real browser."""

import base64
import hashlib
import io
import re
from dataclasses import replace
from html import unescape

import numpy as np
import pytest
from browser import chromium
from matplotlib.image import imread, imsave
from scenes import DISC, RING, SHELL, failed_gradient, fit, resolution
from support import ROOT

import topo_firedrake as tf
from topo_firedrake.api.output import plot
from topo_firedrake.geometry.points import unit_sphere_points
from topo_firedrake.geometry.surface import Surface
from topo_firedrake.model.origins import Input, Origin
from topo_firedrake.model.results import NOTICE, Alternative, Map
from topo_firedrake.model.warnings import Misfit
from topo_firedrake.reports.report import plots
from topo_firedrake.reports.report.coarsening import coarsened
from topo_firedrake.reports.report.document import report
from topo_firedrake.reports.report.references import REFERENCES

# Names that would be markup in a page, in a script, or in plotly's labels.
NAMES = ['<a href="x">a</a> &amp; <b>%{x}', "</script><img src=x id=bad><!--"]
FITTED = {"misfit": 1.0, "noise": {"relative": 0.01, "absolute": 0, "estimated": False}}
imsave(_image := io.BytesIO(), np.zeros((2, 2)), format="png")
PNG = _image.getvalue()


def words(result):
    """What a reader sees, without the plots."""
    page = re.sub(r"<(script|style)\b.*?</\1>", "", report(result, PNG).partition("</main>")[0], flags=re.DOTALL)
    return " ".join(unescape(re.sub("<[^>]*>", " ", page)).split())


def in_a_heart():
    made = fit(SHELL, 2, sources=NAMES, warnings=[f"[{name}]" for name in NAMES])
    details = {"data": NAMES[0][:11], **FITTED, "notice": NOTICE, "segments": np.linspace(0, 1, 17).tolist()}
    details["arteries"] = {"LAD": 0.2, "RCA": 0.7, "LCX": 0.1}
    scene = made._scene
    few = {"samples": scene.samples[:2], "measured": scene.measured[:, :2], "fitted": scene.fitted[:, :2]}
    return replace(
        made,
        details=details,
        probability=0.6,
        alternatives=[Alternative(0.3, made.inclusions[:1]), Alternative(0.1, [], ["loose"])],
        _scene=replace(scene, labels=NAMES, **few),
        _origin=Origin("locate", tf.Case(tf.Disc(1), sources={"f": "x"}), {"data": Input(NAMES[1])}, {}, NAMES[1]),
    )


@pytest.fixture(scope="module")
def opened(tmp_path_factory):
    folder, result = tmp_path_factory.mktemp("report"), in_a_heart()
    chance = Map("chance", SHELL.vertices, np.ones(len(SHELL.vertices)))
    (folder / "report.html").write_text(report(result, PNG, chance), encoding="utf-8")
    with chromium(folder / "profile") as tab:
        tab.open(folder / "report.html", width=390, height=600)
        yield tab
        assert tab.errors == []
        assert tab.requests == [(folder / "report.html").as_uri()]


def test_the_page_renders_and_fits_a_phone(opened):
    assert opened.errors == []
    assert opened.value("document.documentElement.scrollWidth <= innerWidth")
    assert opened.value("document.querySelector('img').naturalWidth") == 2
    assert opened.value("document.querySelectorAll('.bullseye title').length") == 17
    assert opened.value("document.querySelectorAll('#fit .scatterlayer .point').length") == 4


def test_the_view_is_drawn_and_turns(opened):
    def picture():
        opened.value("view.scrollIntoView()")
        opened.settle()
        return imread(io.BytesIO(opened.screenshot()))[..., :3]

    def purple(image):
        return np.mean((image[..., 1] < 0.1) & (image[..., 2] > 0.25))

    eye = opened.value("view.layout.scene.camera.eye")
    assert purple(picture()) > 0.05
    # Printing copies the canvas after the frame has been shown.
    copied = opened.value("view.querySelector('canvas').toDataURL()").partition(",")[2]
    assert purple(imread(io.BytesIO(base64.b64decode(copied)))) > 0.05
    opened.drag("view", 60)
    turned = opened.value("view.layout.scene.camera.eye")
    assert abs(np.angle(complex(turned["x"], turned["y"]) / complex(eye["x"], eye["y"]))) > 0.1
    opened.value("document.getElementById('see-through').click()")
    assert opened.value("view.data[0].opacity") < 1


def test_names_stay_text(opened):
    def texts(selector):
        return opened.value(f"[...document.querySelectorAll('{selector}')].map(own => own.textContent)")

    assert texts("#bad, a, main script:not([data-plot])") == []
    assert texts("#fit .legendtext") == texts("#view .annotation-text")[2:] == NAMES
    assert texts(".warnings li") == [f"[{name}]." for name in NAMES]
    assert texts("pre") == NAMES[1:]
    opened.value("Plotly.Fx.hover('fit', [{curveNumber: 0, pointNumber: 1}])")
    opened.settle()
    assert " ".join(NAMES) in texts("#fit .hovertext")[0]


def test_the_policy_allows_no_address(opened):
    policy = opened.value("document.querySelector('meta[http-equiv=Content-Security-Policy]').content")
    assert policy.startswith("default-src 'none'")
    sources = {own for rule in policy.split(";") for own in rule.split()[1:] if not own.startswith("'sha256-")}
    assert sources == {"'none'", "data:", "'unsafe-inline'"}
    assert "unsafe" not in policy.partition("script-src")[2]


def test_a_hearts_answer_in_words():
    text = words(in_a_heart())
    for expected in (
        "2 inclusions were found",
        "likeliest occlusion is in the right coronary artery (RCA), at 70%",
        "Rival 2: no inclusion, but loose electrodes 10%",
        "Apex (17) over 99%",
        "Circulation 105",
        NOTICE,
    ):
        assert expected in text


def test_no_answer_reads_as_surer_than_it_is():
    nothing = words(replace(fit(DISC), probability=0.999))
    assert "does not rule one out" in nothing
    assert "99%" not in nothing
    missed = words(replace(fit(RING, 1), details={"explained": False}, warnings=[Misfit("it is wrong")]))
    assert "The model does not explain the data No part of this answer can be trusted" in missed
    forced = replace(fit(DISC, 1), probability=1.0, _origin=Origin("locate", None, {}, {"count": 1}))
    assert "fixed at 1 beforehand" in words(forced)
    assert "No inclusion could be located" in words(failed_gradient(DISC))
    blind = replace(made := resolution(DISC), position_error=np.inf * made.position_error)
    assert "not detectable anywhere" in words(blind)


def test_a_name_that_is_no_unicode_is_shown_by_its_code():
    assert r"a\udcff\u202eb" in words(replace(fit(DISC), details={"data": "a\udcff\u202eb"}))


def test_a_checksum_is_only_of_the_file_that_was_read(tmp_path):
    (path := tmp_path / "data.csv").write_text("1")
    result = replace(fit(DISC), _origin=Origin("locate", None, {"data": Input.file(path)}, {}))
    assert hashlib.sha256(b"1").hexdigest() in words(result)
    path.write_text("12")
    assert "changed or moved since it was read" in words(result)


def test_a_case_without_a_file_is_described_as_python():
    case = tf.Case(tf.Polygon([(0, 0), (1, 0), (0, 1)]), tf.Tissue(2), {"f": "x*y"}, noise=tf.Noise(0.01))
    text = words(replace(fit(DISC), _origin=Origin("locate", case, {}, {})))
    again = eval(re.search(r"Case\(.*\)(?= Versions)", text)[0], {name: getattr(tf, name) for name in tf.__all__})
    assert (again.tissue, again.sources, again.noise, again.domain.measure) == (
        case.tissue,
        case.sources,
        case.noise,
        0.5,
    )


def test_without_plotly_only_the_views_are_missing(monkeypatch, tmp_path):
    monkeypatch.setattr(plots, "find_spec", lambda name: None)
    plots.library.cache_clear()
    try:
        tf.save(replace(fit(DISC, 1), details=FITTED), tmp_path)
    finally:
        plots.library.cache_clear()
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<script" not in page
    assert all(own in page for own in ("plotly was not installed", "Misfit: 1.00", "data:image/png;base64,iVBOR"))


def test_large_input_leaves_the_page_small():
    u, v = np.indices((300, 300)).reshape(2, -1)
    a, b = 2 * np.pi * u / 300, 2 * np.pi * v / 300
    points = np.column_stack([(2 + np.cos(b)) * np.cos(a), (2 + np.cos(b)) * np.sin(a), np.sin(b)])
    corners = np.column_stack([(u + i) % 300 * 300 + (v + j) % 300 for i, j in ((0, 0), (1, 0), (1, 1), (0, 1))])
    torus, signal = Surface(points, np.vstack([corners[:, :3], corners[:, [0, 2, 3]]])), np.sin([a, b])
    measured = signal.copy()
    measured[1, 12_345] = 77.5
    made = fit(SHELL, 1)
    scene = replace(made._scene, surface=torus, samples=points, measured=measured, fitted=signal)
    page = report(replace(made, details=FITTED, _scene=scene), PNG)
    assert len(page) - len(plots.library()) < 800_000
    assert "77.5" in page.partition('data-plot="fit"')[2].partition("</script>")[0]
    for surface in torus, Surface.polygon(unit_sphere_points(50_000, 2)):
        assert coarsened(surface, 16_000).enclosed_measure == pytest.approx(surface.enclosed_measure, rel=0.01)


def test_plot_gives_a_figure_that_a_notebook_shows():
    figure = plot(fit(DISC), truth=[tf.Disc(0.1)])
    assert "true outline" in [text.get_text() for legend in figure.legends for text in legend.get_texts()]
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert plot(resolution(DISC)).axes
    with pytest.raises(tf.InputError, match="plot takes the answer of locate"):
        plot("result.json")


def test_the_references_are_the_manuals():
    manual = "".join((ROOT / "docs" / name).read_text() for name in ("references.md",))
    assert [own for own in REFERENCES.values() if own not in " ".join(manual.replace("*", "").split())] == []


def test_save_refuses_what_is_no_answer_before_it_makes_a_folder(tmp_path):
    with pytest.raises(tf.InputError, match="save takes the answer of locate, recover_shape or resolution, not str"):
        tf.save("result.json", tmp_path / "found")
    assert not (tmp_path / "found").exists()
