import bz2
import gzip
import random
import re
from dataclasses import replace

import hatanaka
import numpy as np
import pytest

from plugins.gnss.simulator import (
    START,
    Station,
    header_line,
    navigation_text,
    observation_text,
    observe,
)
from plugins.gnss.support import read, write
from surveynet import InputError
from surveynet_plugins.gnss.earth import gps_seconds
from surveynet_plugins.gnss.files import RinexFile, is_rinex
from surveynet_plugins.gnss.navigation import read_navigation

STATION = Station("Høj 7", duration=150, antenna_offset=(0.1, 0.2, 1.5))
OLD, NEW = observation_text(STATION, 2.11), observation_text(STATION)
TAGS, RECORDS = observe(STATION)
SATELLITE = next(name for name, table in RECORDS.items() if not np.isnan(table).any())


def before_third_epoch(text, *lines):
    at = re.search(r"^( 24|> 2024) 05 14 09 01  0", text, re.MULTILINE).start()
    return text[:at] + "".join(f"{line}\n" for line in lines) + text[at:]


def event(text, flag, count):
    return f"{'' if text is OLD else '>':{28 if text is OLD else 31}}{flag}{count}"


def assert_complete(occupation):
    np.testing.assert_allclose(occupation.times - gps_seconds(START), TAGS, atol=1e-6)
    assert set(occupation.tracks) == set(RECORDS)
    values = np.column_stack(list(occupation.tracks[SATELLITE].values.values()))
    np.testing.assert_allclose(values, RECORDS[SATELLITE], atol=6e-4, rtol=0)


@pytest.mark.parametrize("version", [2.11, 3.04, 4.0])
@pytest.mark.parametrize("packing", ["plain", "windows", "gzip", "bzip2", "none", "gz", "Z"])
def test_every_version_and_packing(tmp_path, version, packing):
    content = observation_text(STATION, version).encode().replace("Høj 7".encode(), b"H\xf8j 7")
    if packing in ("none", "gz", "Z"):
        content = hatanaka.compress(content, compression=packing)
    elif packing == "windows":
        content = content.replace(b"\n", b"\r\n") + b"\x1a"
    elif packing != "plain":
        content = {"gzip": gzip, "bzip2": bz2}[packing].compress(content)
    assert is_rinex(write(tmp_path / "any", content))
    (occupation,), notes = read(tmp_path, content)
    assert_complete(occupation)
    assert (occupation.name, occupation.antenna_offset, notes) == ("Høj 7", (0.1, 0.2, 1.5), [])


def test_a_marker_name_in_utf8_is_kept(tmp_path):
    assert read(tmp_path, NEW)[0][0].name == "Høj 7"


@pytest.mark.parametrize("text", [OLD, NEW], ids=["2", "3"])
@pytest.mark.parametrize("count", ["  2", "  1", "  9", "   ", ""])
def test_event_counts_are_not_trusted(tmp_path, text, count):
    comments = [header_line(words, "COMMENT") for words in ("spliced", "here")]
    (occupation,), notes = read(
        tmp_path, before_third_epoch(text, event(text, 4, count), *comments)
    )
    assert_complete(occupation)
    assert not notes


@pytest.mark.parametrize("text", [OLD, NEW], ids=["2", "3"])
def test_a_new_site_starts_an_occupation(tmp_path, text):
    height = header_line(f"{1.8:14.4f}", "ANTENNA: DELTA H/E/N")
    moved = before_third_epoch(text, event(text, 3, "  2"), header_line("8", "MARKER NAME"), height)
    first, second = read(tmp_path, moved)[0]
    assert (first.name, len(first.times), first.antenna_offset[2]) == ("Høj 7", 2, 1.5)
    assert (second.name, len(second.times), second.antenna_offset[2]) == ("8", 3, 1.8)


def test_epochs_of_a_moving_antenna_are_left_out_and_counted(tmp_path):
    (occupation,), (note,) = read(tmp_path, before_third_epoch(NEW, event(NEW, 2, "  0")))
    assert len(occupation.times) == 2
    assert "3 epoch(s)" in note.message


def test_observation_types_may_change_within_a_file(tmp_path):
    types = header_line("     4    L1    C1    L2    P2", "# / TYPES OF OBSERV")
    (occupation,), _ = read(tmp_path, before_third_epoch(OLD, event(OLD, 4, "  1"), types))
    expected = np.concatenate([RECORDS[SATELLITE][:2, 1], RECORDS[SATELLITE][2:, 0]])
    np.testing.assert_allclose(occupation.tracks[SATELLITE].values["L1C"], expected, atol=6e-4)


@pytest.mark.parametrize("text", [OLD, NEW], ids=["2", "3"])
def test_a_file_cut_within_a_number_loses_its_last_epoch(tmp_path, text):
    (occupation,), (note,) = read(tmp_path, text[:-6])
    assert len(occupation.times) == len(TAGS) - 1
    assert (note.code, note.severity) == ("gnss-damaged-epochs", "warning")


def test_a_lost_line_does_not_shift_ranges_to_other_satellites(tmp_path):
    lines = OLD.splitlines()
    del lines[next(n for n, line in enumerate(lines) if "END OF HEADER" in line) + 3]
    (occupation,), (note,) = read(tmp_path, "\n".join(lines))
    assert note.code == "gnss-damaged-epochs"
    ranges = occupation.tracks[SATELLITE].values["C1C"]
    np.testing.assert_allclose(ranges, RECORDS[SATELLITE][1:, 0], atol=6e-4, rtol=0)


def test_repeated_epochs_count_once(tmp_path):
    assert_complete(read(tmp_path, NEW + NEW[NEW.index("> 2024") :])[0][0])


def test_other_systems_are_skipped_and_counted(tmp_path):
    (occupation,), (note,) = read(tmp_path, OLD.replace(SATELLITE, "R07"))
    assert set(occupation.tracks) == set(RECORDS) - {SATELLITE}
    assert "5 GLONASS" in note.message


def test_a_blank_marker_takes_the_name_of_the_file(tmp_path):
    assert read(tmp_path, NEW.replace("Høj 7", "     "))[0][0].name == "site"


def test_time_scales_and_scale_factors(tmp_path):
    factor = header_line("G  100  1 L1C", "SYS / SCALE FACTOR")
    text = NEW.replace("     GPS", "     BDT").replace("\n", f"\n{factor}\n", 1)
    (occupation,), _ = read(tmp_path, text)
    assert occupation.start == gps_seconds(START) + 14
    assert occupation.tracks[SATELLITE].values["L1C"][0] == pytest.approx(
        RECORDS[SATELLITE][0, 1] / 100, abs=1e-5
    )
    with pytest.raises(InputError, match="no LEAP SECONDS"):
        read(tmp_path, NEW.replace("     GPS", "     GLO"))


def test_beidou_b1_of_version_302(tmp_path):
    text = observation_text(replace(STATION, systems="C"), 3.02).replace("C2I L2I", "C1I L1I")
    track = next(iter(read(tmp_path, text)[0][0].tracks.values()))
    assert list(track.values) == ["C2I", "L2I", "C6I", "L6I"]


def test_phases_flagged_as_half_cycles_are_not_used(tmp_path):
    phase = f"{RECORDS[SATELLITE][2, 1]:14.3f}"
    track = read(tmp_path, NEW.replace(phase + " ", phase + "2"))[0][0].tracks[SATELLITE]
    assert np.isnan(track.values["L1C"]).tolist() == [False, False, True, False, False]


def test_a_bad_number_is_an_error_at_its_line(tmp_path):
    value = f"{RECORDS[SATELLITE][2, 0]:14.3f}"
    with pytest.raises(InputError, match="'2x' is not an observation") as caught:
        read(tmp_path, NEW.replace(value, f"{'2x':>14}"))
    assert caught.value.line == NEW[: NEW.index(value)].count("\n") + 1


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "not a RINEX file"),
        (NEW[:500], "no END OF HEADER"),
        (NEW[: NEW.index("> 2024")], "no epochs"),
        (NEW.replace("3.04", "7.00", 1), "version 7"),
        (NEW.replace("2024 05 14", "2024 13 14"), "not a date"),
        (NEW.replace("SYS / # / OBS TYPES", "COMMENT"), "observation types"),
        (NEW.replace("1.5000", "1,5000"), "DELTA H/E/N"),
        (navigation_text(), "expected an observation file"),
        (hatanaka.compress(OLD.replace("ø", "o").encode(), compression="none")[:-99], "decompress"),
    ],
    ids=range(9),
)
def test_unusable_files_say_why(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause) as caught:
        read(tmp_path, content)
    assert caught.value.file == "site.obs"
    assert caught.value.remedy


def navigation(folder, text):
    return read_navigation([RinexFile.open(write(folder / "orbits.nav", text))])


def test_navigation_versions_agree(tmp_path):
    old, new, newest = (navigation(tmp_path, navigation_text("G", v)) for v in (2.11, 3.04, 4.0))
    for found in (old, new, newest):
        assert found.satellites.tolist() == [f"G{n:02}" for n in range(1, 31)]
    for name, values in new.elements.items():
        assert values.tolist() == old.elements[name].tolist() == newest.elements[name].tolist()
    assert set(new.elements["orbit_time"]) == {gps_seconds(START) + 3600}


def test_version_4_skips_other_messages_and_reads_the_ionosphere(tmp_path):
    def row(*values):
        return "".join(f"{value:19.12E}" for value in values)

    text = navigation_text("G", 4.0).replace("G02 LNAV", "G02 CNAV")
    text += f"> ION G01 LNAV\n    2024 05 14 09 00 00{row(1, 2, 3)}\n    {row(4, 5, 6, 7)}\n"
    found = navigation(tmp_path, text + f"    {row(8)}\n")
    assert len(found.satellites) == 29
    assert "G02" not in found.satellites
    assert found.ionosphere.tolist() == [1, 2, 3, 4, 5, 6, 7, 8]


def test_the_nearest_healthy_ephemeris_within_reach_is_chosen(tmp_path):
    found = navigation(tmp_path, navigation_text(hours=(0, 2)))
    times = gps_seconds(START) + np.array([-4.0, 0.9, 1.1, 6.0]) * 3600
    assert found.select("G01", times, 3 * 3600).tolist() == [-1, 0, 30, -1]
    found.elements["health"][30] = 63
    assert found.select("G01", times, 3 * 3600).tolist() == [-1, 0, -1, -1]


def test_damaged_files_never_give_a_traceback(tmp_path):
    chance = random.Random(5)
    refused = 0
    for trial in range(400):
        text, reader = [(OLD, read), (NEW, read), (navigation_text()[:3000], navigation)][trial % 3]
        content = bytearray(text.encode())
        for _ in range(chance.choice([1, 4])):
            at = chance.randrange(len(content))
            content[at : at + chance.choice([0, 1, 1, 40])] = bytes(
                [chance.choice(b" \n9-.>G\xff\0")]
            )
        try:
            reader(tmp_path, bytes(content))
        except InputError:
            refused += 1
    assert 40 < refused < 360
