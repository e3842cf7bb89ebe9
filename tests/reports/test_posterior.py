"""Rival explanations and draws, in the text, the figure and the files."""

import csv
from dataclasses import replace

import meshio
import numpy as np
import pytest
from rendered import collisions, colours_at, drawn_texts
from scenes import CUBE, DISC, fit, moved

import topo_firedrake as tf
from topo_firedrake.model.results import Alternative, Draws
from topo_firedrake.reports import text
from topo_firedrake.reports.results import result_figure

BODY = moved(CUBE, 2, -1)
HERE, THERE, ASIDE = np.array([[0.3, 0.4, 0.2], [0.3, -0.4, -0.5], [-0.5, 0.1, 0.6]])


def drawn(inclusions):
    def chance(points):
        nowhere = np.zeros(len(points), bool)
        return np.mean([np.any([nowhere, *(it.contains(points) for it in own)], axis=0) for own in inclusions], axis=0)

    return Draws("smc", 7, inclusions, chance)


def doubtful(surface, count=1, radius=0.1, has_draws=True):
    """An inclusion or none, against one elsewhere, two, and loose electrodes."""
    dim, random = surface.dim, np.random.default_rng(0)
    errors = 1e-4 * np.eye(dim), (0.9 * radius, 1.1 * radius)
    here, there, aside = (tf.Inclusion(center[:dim], radius, *errors) for center in (HERE, THERE, ASIDE))
    rivals = [Alternative(0.05, [here, aside], ["gains"]), Alternative(0.35, [there])]
    rivals.append(Alternative(0.1, [], ["loose", "patchiness"]) if count else Alternative(0.1, [here]))
    chosen = [[here] * count] * 20 + [own.inclusions for own in rivals for _ in range(round(40 * own.probability))]
    draws = drawn([[tf.Inclusion(random.normal(it.center, radius / 5), radius) for it in own] for own in chosen])
    made = replace(fit(surface, count), inclusions=[here] * count, probability=0.5, alternatives=rivals)
    return replace(made, draws=draws if has_draws else None)


def test_the_text_lists_the_rivals_by_their_chances():
    assert text.result(doubtful(DISC)).splitlines()[3:] == [
        "This explanation has a probability of 50%. The data also allow:",
        "  rival 1, 35%: 1 inclusion",
        "    centre (0.300, -0.400), radius 0.1000",
        "  rival 2, 10%: no inclusion, but loose electrodes and patchy tissue",
        "  rival 3, 5%: 2 inclusions, with errors in the gains",
        "    centre (0.300, 0.400), radius 0.1000",
        "    centre (-0.500, 0.100), radius 0.1000",
        "Draws: 40 from the posterior, by sequential Monte Carlo, with seed 7.",
    ]


def test_a_sure_result_shows_no_rival():
    made = replace(doubtful(DISC, has_draws=False), probability=0.95)
    assert text.result(made) == text.result(replace(made, probability=None, alternatives=()))
    assert not any("rival" in own.get_text() for own, _ in drawn_texts(result_figure(made, [])))
    assert "probability of 94%.\n" in text.result(replace(made, probability=0.949, alternatives=())) + "\n"


@pytest.mark.parametrize("count", [0, 1])
@pytest.mark.parametrize("surface", [DISC, BODY], ids=["2D", "3D"])
def test_the_figure_labels_the_rivals(surface, count):
    figure = result_figure(doubtful(surface, count), [])
    assert collisions(figure) == []
    assert "rival 1: 35%" in [own.get_text() for own, _ in drawn_texts(figure)]
    (tag,) = (own for own in figure.axes[0].texts if own.get_text() == "35%")
    assert tag.point == pytest.approx(THERE[: surface.dim])


@pytest.mark.parametrize("surface", [DISC, BODY], ids=["2D", "3D"])
def test_the_map_shows_every_likely_place_however_small(surface):
    figure = result_figure(doubtful(surface, radius=0.03), [])
    drawn_texts(figure)
    panel = next(ax for ax in figure.axes if "chance" in ax.get_title())
    here, there, nowhere = colours_at(panel, [HERE[:2], THERE[:2], (-0.3, -0.5)]).sum(axis=1)
    assert here < there < nowhere - 100


def test_draws_that_are_all_empty_give_an_empty_map():
    assert collisions(result_figure(replace(fit(BODY), draws=drawn([[], []])), [])) == []


def test_the_draws_are_saved_and_stale_ones_removed(tmp_path):
    disc = tf.Inclusion(np.array([0.0, 0.5]), 0.25)
    ellipse = tf.Inclusion(np.zeros(2), 0.2, semi_axes=np.array([0.4, 0.1]), angle=30.0, contrast=0.5)
    made = replace(fit(DISC), draws=drawn([[disc], [], [disc, ellipse]]))
    tf.save(made, tmp_path)
    assert (tmp_path / "draws.csv").read_text().splitlines() == [
        "draw,inclusion,x,y,radius,semi_axis_1,semi_axis_2,angle,contrast",
        "1,1,0.0,0.5,0.25,,,,",
        "2,,,,,,,,",
        "3,1,0.0,0.5,0.25,,,,",
        "3,2,0.0,0.0,0.2,0.4,0.1,30.0,0.5",
    ]
    fields = meshio.read(tmp_path / "fields.vtu")
    assert set(fields.point_data["chance"][disc.contains(fields.points[:, :2])]) == {2 / 3}
    tf.save(replace(made, draws=None), tmp_path)
    assert not (tmp_path / "draws.csv").exists()


def test_an_ellipsoids_axes_are_saved(tmp_path):
    axes = np.eye(3)[[1, 2, 0]]
    found = tf.Inclusion(HERE, 0.2, semi_axes=np.array([0.4, 0.2, 0.1]), axes=axes)
    tf.save(replace(fit(BODY), draws=drawn([[found]])), tmp_path)
    (row,) = csv.DictReader((tmp_path / "draws.csv").read_text().splitlines())
    assert [[float(row[f"axis_{n}_{x}"]) for x in "xyz"] for n in (1, 2, 3)] == axes.tolist()
    assert (row["z"], row["semi_axis_3"]) == ("0.2", "0.1")
