"""The solver against simulated truth."""

import re
from dataclasses import replace

import numpy as np
import pytest

from plugins.gnss.simulator import (
    Station,
    antex_text,
    header_line,
    navigation_text,
    observation_text,
)
from plugins.gnss.support import (
    BASE,
    ROVER,
    assert_fixed_at_truth,
    codes,
    command,
    error,
    solve,
    solve_texts,
    write,
)
from surveynet import InputError

BASE_TEXT, ROVER_TEXT = observation_text(BASE), observation_text(ROVER)
IN_VIEW = re.findall(r"^G\d\d", ROVER_TEXT, re.MULTILINE)
STEADY = [name for name in dict.fromkeys(IN_VIEW) if IN_VIEW.count(name) == 40]


def both(**changes):
    return replace(BASE, **changes), replace(ROVER, **changes)


@pytest.mark.parametrize(
    ("systems", "version", "bands", "origin"),
    [
        ("G", 2.11, 1, (55.8, 12.6, 60)),
        ("G", 3.04, 2, (-33.9, -70.7, 2500)),
        ("E", 3.04, 2, (0.0, 179.999, 0)),
        ("C", 4.0, 2, (78.2, 15.6, 20)),
        ("GECJ", 4.0, 2, (35.7, 139.7, 50)),
    ],
)
def test_without_noise_the_marks_come_back_to_two_millimetres(
    tmp_path, systems, version, bands, origin
):
    ends = both(systems=systems, bands=bands, origin=origin)
    baseline = solve(tmp_path, *ends, version, noise=0, ionosphere=0)
    assert_fixed_at_truth(baseline, *ends, within=0.002)
    assert {series.label[0] for series in baseline.series} == set(systems)
    assert baseline.frequencies == bands
    assert baseline.rms < 0.001


def test_two_frequencies_remove_a_strong_ionosphere_from_a_long_line(tmp_path):
    base, rover = both(duration=7200, interval=60)
    rover = replace(rover, east=30_000, north=20_000, up=300)
    texts = [observation_text(end, ionosphere=4) for end in (base, rover)]
    (dual,) = solve_texts(tmp_path, *texts).baselines
    assert_fixed_at_truth(dual, base, rover, within=0.02)
    (single,) = solve_texts(tmp_path, *texts, frequencies="l1").baselines
    assert (single.solution, single.frequencies, single.fixed_ambiguities) == ("float", 1, 0)


def test_short_noisy_sessions_are_right_or_float_and_their_sigmas_hold(tmp_path):
    random = np.random.default_rng(3)
    solutions, normalised = [], []
    for seed in range(24):
        base, rover = both(
            start=seed * 3000, duration=random.choice([120, 600]), bands=seed % 2 + 1
        )
        rover = replace(rover, east=random.choice([300, 3000, 9000]))
        baseline = solve(tmp_path, base, rover, seed=seed, noise=2, ionosphere=1.5)
        solutions.append(baseline.solution)
        if baseline.solution == "fixed":
            assert_fixed_at_truth(baseline, base, rover, within=0.05)
        miss = baseline.vector - (rover.mark - base.mark)
        normalised.append(miss @ np.linalg.solve(baseline.covariance, miss) / 3)
    assert 6 <= solutions.count("fixed") <= 20
    assert 0.5 < np.sqrt(np.mean(normalised)) < 2


def test_faster_logging_does_not_buy_precision(tmp_path):
    slow, fast = (solve(tmp_path, *both(interval=step, duration=600)) for step in (30, 2))
    assert 0.6 < np.sqrt(np.trace(fast.covariance) / np.trace(slow.covariance)) < 1.3


def test_unflagged_cycle_slips_are_found(tmp_path):
    slips = [(STEADY[0], 0, 300, 1), (STEADY[1], 1, 600, -7), (STEADY[2], 0, 600, 123_456)]
    # Nine cycles on L1 and seven on L2 are almost the same distance.
    slips += [(STEADY[3], 0, 900, 9), (STEADY[3], 1, 900, 7)]
    baseline = solve(tmp_path, BASE, replace(ROVER, slips=slips))
    assert_fixed_at_truth(baseline)
    assert baseline.slips == 5


def test_a_restart_of_all_phases_is_survived(tmp_path):
    slips = [(name, band, 600, 1000.3 + 17 * n) for n, name in enumerate(STEADY) for band in (0, 1)]
    assert_fixed_at_truth(solve(tmp_path, BASE, replace(ROVER, slips=slips)))


def test_an_arc_on_a_half_cycle_stays_float_while_the_rest_are_fixed(tmp_path):
    base, rover = both(duration=3600, interval=60)
    baseline = solve(tmp_path, base, replace(rover, slips=[(STEADY[1], 0, 0, 0.5)]))
    assert_fixed_at_truth(baseline)
    assert baseline.fixed_ambiguities < baseline.ambiguities


def test_squared_l2_is_fixed_in_half_cycles(tmp_path):
    rover = replace(ROVER, slips=[(name, 1, 0, 0.5) for name in STEADY[::2]])
    factors = header_line("     1     2", "WAVELENGTH FACT L1/2")
    text = observation_text(rover, 2.11).replace("\n", f"\n{factors}\n", 1)
    (baseline,) = solve_texts(tmp_path, BASE_TEXT, text).baselines
    assert_fixed_at_truth(baseline)
    assert baseline.fixed_ambiguities == baseline.ambiguities


def test_tags_off_the_second_other_rates_and_missing_epochs(tmp_path):
    text = observation_text(replace(ROVER, start=-0.009, interval=10, clock=-0.0093))
    header, *epochs = text.split("> ")
    kept = [epoch for number, epoch in enumerate(epochs) if number % 7 and not 40 < number < 60]
    (baseline,) = solve_texts(tmp_path, BASE_TEXT, "> ".join([header, *kept])).baselines
    assert_fixed_at_truth(baseline)


def test_different_tracking_codes_a_quarter_cycle_apart(tmp_path):
    rover = replace(ROVER, slips=[(name, 1, 0, 0.25) for name in set(IN_VIEW)])
    text = observation_text(rover).replace("C1C L1C C2W L2W", "C1W L1W C2X L2X")
    (baseline,) = solve_texts(tmp_path, BASE_TEXT, text).baselines
    assert_fixed_at_truth(baseline)
    assert baseline.frequencies == 2


@pytest.mark.parametrize("position", ["", f"{1e6:14.4f}" * 3, "*" * 42])
def test_wrong_header_positions_and_times_do_no_harm(tmp_path, position):
    def spoil(text):
        text = re.sub(r".{60}(?=APPROX)", f"{position:60}", text)
        return text.replace("  2024     5    14", "  1999     1     1")

    solution = solve_texts(tmp_path, spoil(BASE_TEXT), spoil(ROVER_TEXT))
    assert_fixed_at_truth(solution.baselines[0])
    assert codes(solution) == ["gnss-position-replaced"] * 2 * ("1" in position)


def test_a_given_base_position_is_held_unless_it_is_far_off(tmp_path):
    near = solve_texts(tmp_path, BASE_TEXT, ROVER_TEXT, position=tuple(BASE.mark + 3))
    np.testing.assert_allclose(near.baselines[0].base_position, BASE.mark + 3, atol=1e-3, rtol=0)
    far = solve_texts(tmp_path, BASE_TEXT, ROVER_TEXT, position=tuple(BASE.mark + 3000))
    assert_fixed_at_truth(far.baselines[0])
    assert [(note.code, note.severity) for note in far.notes] == [
        ("gnss-position-replaced", "warning")
    ]


def test_a_wrong_ephemeris_is_left_out_and_named(tmp_path):
    lines = navigation_text().splitlines()
    at = next(n for n, line in enumerate(lines) if line.startswith(STEADY[0])) + 1
    lines[at] = lines[at][:61] + f"{float(lines[at][61:]) + 0.002:19.12E}"
    solution = solve_texts(tmp_path, BASE_TEXT, ROVER_TEXT, "\n".join(lines))
    assert_fixed_at_truth(solution.baselines[0])
    assert STEADY[0] in solution.notes[0].message


def test_antenna_offsets_and_patterns_move_the_mark(tmp_path):
    other = ROVER_TEXT.replace("SIMULATED       NONE", "OTHER           DOME")
    plain = solve_texts(tmp_path, BASE_TEXT, other)
    assert codes(plain) == ["gnss-different-antennas"]
    models = antex_text(SIMULATED=(0, 0, 60, 0), OTHER=(10, -20, 100, -15))
    modelled = solve_texts(tmp_path, BASE_TEXT, other, antex=models)
    assert codes(modelled) == ["gnss-radome-unknown"]
    change = error(modelled.baselines[0]) - error(plain.baselines[0])
    np.testing.assert_allclose(change, [0.020, -0.010, -0.055], atol=0.0015)
    lacking = solve_texts(tmp_path, BASE_TEXT, other, antex=antex_text(SIMULATED=(0, 0, 60, 0)))
    assert codes(lacking) == ["gnss-antenna-unknown", "gnss-different-antennas"]
    with pytest.raises(InputError, match="damaged"):
        solve_texts(tmp_path, BASE_TEXT, other, antex=models.replace("NOAZI", "NOAZI 1.0"))


def only(satellites, text):
    lines = text.splitlines()
    return "\n".join(line for line in lines if not re.match(r"G\d", line) or line[:3] in satellites)


@pytest.mark.parametrize(
    ("rover", "navigation", "options", "cause"),
    [
        (observation_text(replace(ROVER, start=1500)), None, {}, "no common time"),
        (observation_text(replace(ROVER, start=12)), None, {}, "no common time"),
        (ROVER_TEXT, navigation_text(hours=(26,)), {}, "no matching ephemeris"),
        (ROVER_TEXT, navigation_text("E"), {}, "no matching ephemeris"),
        (only(STEADY[:3], ROVER_TEXT), None, {}, "too few satellites"),
        (ROVER_TEXT, None, {"elevation_mask": 1.2}, "too few satellites"),
        (ROVER_TEXT.replace("L1C C2W L2W", "S1C C2W S2W"), None, {}, "too few satellites"),
        (ROVER_TEXT.replace("C1C L1C C2W", "S1C L1C S2W"), None, {}, "too few satellites"),
    ],
    ids=range(8),
)
def test_what_cannot_be_solved_is_a_clear_error(tmp_path, rover, navigation, options, cause):
    with pytest.raises(InputError, match=cause) as caught:
        solve_texts(tmp_path, BASE_TEXT, rover, navigation, **options)
    assert caught.value.file in ("base.obs", "rover.obs")
    assert caught.value.remedy


def test_a_file_against_itself_is_a_zero_baseline(tmp_path):
    solution = solve_texts(tmp_path, BASE_TEXT, BASE_TEXT)
    assert_fixed_at_truth(solution.baselines[0], BASE, BASE, within=1e-5)
    assert (solution.baselines[0].target, codes(solution)) == ("rover", ["gnss-marker-renamed"])


@pytest.fixture
def arguments(tmp_path):
    third = observation_text(Station("[red]\x1bC", -300, 200))
    paths = [
        write(tmp_path / f"{n}.obs", t).path for n, t in enumerate([BASE_TEXT, ROVER_TEXT, third])
    ]
    return ["baseline", *paths, "--nav", write(tmp_path / "n.nav", navigation_text()).path]


def test_the_command_gives_a_vector_for_each_rover(arguments):
    position = ",".join(map(str, BASE.mark))
    document = command(*arguments, "--frequencies", "l1", "--base-position", position, "--json")
    first, second = document["baselines"]
    assert (first["from"], first["to"], first["solution"], first["frequencies"]) == (
        "A",
        "B",
        "fixed",
        1,
    )
    vector = [first[axis] for axis in ("dx", "dy", "dz")]
    np.testing.assert_allclose(vector, ROVER.mark - BASE.mark, atol=0.006, rtol=0)
    assert [second[axis] for axis in ("east", "north", "up")] == pytest.approx(
        [-300, 200, 0], abs=0.006
    )
    assert np.linalg.eigvalsh(first["covariance"]).min() > 0
    assert first["antenna_heights"] == [1.5, 2.0]
    assert first["ratio"] > 3
    assert 0.001 < first["rms"] < 0.006
    assert 1 < first["pdop"] < 4


def test_the_terminal_view_keeps_names_harmless(arguments):
    text = command(*arguments)
    assert "A to B: fixed, 944.2" in text
    assert "A to [red]?C: fixed" in text
    assert "2024-05-14 09:00:00 to 2024-05-14 09:19:30, GPS time" in text


@pytest.mark.parametrize("position", ["1,2", "55.8,12.6,60", "a,b,c", "nan,0,0"])
def test_a_base_position_must_be_geocentric(arguments, position):
    with pytest.raises(InputError, match="--base-position"):
        command(*arguments, "--base-position", position)
