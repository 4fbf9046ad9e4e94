import math

import numpy as np
import pytest

from surveynet import FieldBook, InputFile, Instrument, Site
from surveynet._book_contents import observations_of
from surveynet._fieldbook import contents_of
from surveynet_plugins.reductions.sets import Sets

GON = math.pi / 200
SITE = Site("3", (Instrument(),), None, ("sets",))


def reduce(shots, correlate=False, **options):
    """Reduce shots of target, direction, zenith (gon), distance and other keywords."""
    book = FieldBook()
    book.select(InputFile("field.raw"))
    for line, shot in enumerate(shots, 1):
        keywords = shot[-1] if isinstance(shot[-1], dict) else {}
        target, direction, zenith, distance = [*shot[: len(shot) - bool(keywords)], *[None] * 3][:4]
        angles = {"direction": direction, "zenith": zenith}
        values = {kind: value * GON for kind, value in angles.items() if value is not None}
        rows = book.add_shot("S", target, line=line, slope_distance=distance, **values, **keywords)
        if correlate:
            book.correlate(list(rows.values()), (np.eye(len(rows)) + 1) * 1e-8)
    table = observations_of(contents_of(book), book.kinds)
    correction = Sets(**options).reduce(table, SITE)
    value, count, sigma = (np.array(column) for column in (table.value, table.count, table.sigma))
    value[correction.rows] += correction.amount
    if len(correction.rows):
        count[correction.rows], sigma[correction.rows] = correction.count, correction.sigma
    assert not np.isin(correction.merged_into, correction.merged).any()
    kept = {}
    for row in np.setdiff1d(np.arange(len(table)), correction.merged):
        kind = list(table.kinds)[table.kind[row]]
        unit = GON if table.kinds[kind] == "angle" else 1
        columns = value[row] / unit, count[row], sigma[row], table.line[row]
        for name, cell in zip(("", " count", " sigma", " line"), columns, strict=True):
            kept.setdefault(kind + name, []).append(cell)
    return kept, {finding.code: finding for finding in correction.findings}


def test_nothing_to_do():
    kept, findings = reduce([("A", 0, 99, 10), ("B", 50, 101, 20), ("A", 0, 99, 10, {"setup": 5})])
    assert (kept["direction"], findings) == (pytest.approx([0, 50, 0]), {})


def test_faces_give_means_and_the_instruments_errors():
    kept, findings = reduce([("A", 0.002, 49.997, 10.001), ("A", 199.994, 349.997, 10.003)])
    assert kept["direction"][0] % 400 == pytest.approx(399.998)
    assert kept["zenith"] + kept["slope_distance"] == pytest.approx([50, 10.002])
    assert kept["direction count"] == kept["slope_distance count"] == [2]
    assert findings["collimation-error"].size == pytest.approx(0.0036 * math.sqrt(0.5), rel=1e-3)
    assert findings["index-error"].size == pytest.approx(-0.0027)
    assert "sets-disagree" not in findings


def test_faces_count_equally_and_a_lone_face_two_is_folded():
    kept, findings = reduce([*[("A", 10.01, 100)] * 3, ("A", 209.99, 300), ("B", 250, 310, 5)])
    assert kept["direction"] + kept["zenith"] == pytest.approx([10, 50, 100, 90])
    assert kept["direction count"] == [4, 1]
    assert findings["collimation-error"].severity == "warning"


def test_without_a_zenith_the_face_shows_by_the_half_circle():
    assert reduce([("A", 10.001), ("A", 209.999)])[0]["direction"] == pytest.approx([10])
    assert reduce([("A", 210.001), ("A", 9.999, 100)])[0]["direction"] == pytest.approx([10])


@pytest.mark.parametrize(
    ("apart", "tolerance", "found"), [(6.9, {}, 0), (7.1, {}, 1), (7.1, {"tolerance": "8 mgon"}, 0)]
)
def test_sets_disagree_beyond_the_tolerance(apart, tolerance, found):
    shots = []
    for b in (50, 50 + apart / 1000):
        shots += [
            ("A", 0.01, 100),
            ("B", b + 0.01, 100),
            ("B", b + 199.99, 300),
            ("A", 199.99, 300),
        ]
    kept, findings = reduce(shots, **tolerance)
    assert kept["direction"][1] == pytest.approx(50 + apart / 2000)
    assert ("sets-disagree" in findings) == found
    assert "circle-moved" not in findings
    assert findings["collimation-error"].size == pytest.approx(0.009)
    if found:
        assert findings["sets-disagree"].points == ("S", "B")
        assert findings["sets-disagree"].size == pytest.approx(apart * 0.0009)


def test_one_sights_faces_disagree():
    shots = [(name, 10 * n + turn, 100 + turn) for n, name in enumerate("ABC") for turn in (0, 200)]
    _, findings = reduce([*shots, ("D", 70, 100), ("D", 270.03, 300)])
    assert findings["faces-disagree"].points == ("S", "D")


def test_a_misnamed_target_stays_out_with_its_whole_shot():
    shots = [("A", 0, 100, 10), ("B", 50, 100, 20)] * 2
    kept, findings = reduce([*shots, ("A", 120, 100.001, 35), ("B", 50, 100, 20)])
    assert kept["direction"] == pytest.approx([0, 50, 120])
    assert kept["zenith line"] == kept["slope_distance line"] == [1, 2, 5]
    assert "field.raw:5" in findings["sets-disagree"].sources
    assert "circle-moved" not in findings


def test_a_circle_zeroed_again_on_the_backsight_carries_the_later_shots():
    kept, findings = reduce(
        [("A", 30, 100, 80), ("B", 50, 100, 9), ("A", 0, 100, 80), ("C", 5, 100, 7)]
    )
    assert kept["direction"] == pytest.approx([30, 50, 35])
    assert findings["circle-moved"].sources == ("field.raw:3",)
    assert findings["circle-moved"].severity == "warning"


@pytest.mark.parametrize("seed", range(40))
def test_rounds_on_a_moved_circle_give_the_true_angles(seed):
    random = np.random.default_rng(seed)
    truth = random.uniform(0, 400, random.integers(2, 6))
    collimation, with_zeniths = random.uniform(-0.02, 0.02), seed % 2
    shots = []
    for round_, shift in enumerate([0, *random.choice([0, 0.06, 50, 66.667, 100, 200], 3)]):
        seen = [n for n in range(len(truth)) if n < 2 or not round_ or random.random() < 0.7]
        for face, order in ((0, seen), (1, seen[::-1])):
            for n in order:
                reading = truth[n] + shift + (200 - collimation if face else collimation)
                zenith = 100 + 200 * face if with_zeniths else None
                shots.append((str(n), (reading + random.normal(0, 0.0003)) % 400, zenith))
    kept, findings = reduce(shots)
    misfit = (np.array(kept["direction"]) - truth + 200) % 400 - 200
    assert np.ptp(misfit) < 0.001
    assert sum(kept["direction count"]) == len(shots)
    assert "sets-disagree" not in findings


def test_heights_and_weather_keep_distances_apart_but_not_directions():
    for keywords in ({"target_height": 2.0}, {"attributes": {"temperature": 5.0}}):
        kept, _ = reduce([("A", 0, 100, 10), ("A", 0, 100, 10, keywords)])
        assert (kept["direction count"], kept["zenith line"]) == ([2], [1, 2])
        assert kept["slope_distance line"] == [1, 2]


def test_the_shot_with_the_distance_carries_the_means():
    kept, _ = reduce([("A", 0, 100), ("A", 200, 300, 10)])
    assert kept["direction line"] == kept["zenith line"] == kept["slope_distance line"] == [2]


def test_counts_and_own_sigmas_weight_the_mean():
    kept, _ = reduce([("A", None, None, 10, {"count": 3}), ("A", None, None, 10.004)])
    assert (kept["slope_distance"], kept["slope_distance count"]) == (pytest.approx([10.001]), [4])
    kept, _ = reduce(
        [
            ("A", None, None, d, {"sigmas": {"slope_distance": s}})
            for d, s in ((10, 0.001), (10.005, 0.002))
        ]
    )
    assert kept["slope_distance"] == pytest.approx([10.001])
    assert kept["slope_distance sigma"] == pytest.approx([0.002 / math.sqrt(5)])


def test_what_is_not_a_repeated_pointing_is_left():
    others = {"grid_distance": 5.0, "dx": 1.0, "height_difference": 0.5, "azimuth": 1.0}
    kept, _ = reduce([("A", 0, others)] * 2)
    assert [len(kept[kind]) for kind in ("direction", *others)] == [1, 2, 2, 2, 2]
    kept, _ = reduce([("A", 0, 100, 10)] * 2, correlate=True)
    assert kept["slope_distance line"] == [1, 2]
    kept, _ = reduce([("A", 0, {"horizontal_distance": 5.0, "height_difference": 0.5})] * 2)
    assert kept["height_difference count"] == [2]
