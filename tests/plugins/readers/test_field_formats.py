"""What must hold for every format of total station and level."""

import math
import random

import numpy as np
import pytest

import surveynet
from plugins.readers import field_simulator as simulator
from plugins.readers.exchange_support import content, finding, observed, read, refusal, rows
from surveynet.testing import check_reader
from surveynet_plugins.readers.leica_gsi import LeicaGsi
from surveynet_plugins.readers.rw5 import Rw5
from surveynet_plugins.readers.sokkia_sdr33 import SokkiaSdr33
from surveynet_plugins.readers.topcon_gts6 import TopconGts6, TopconSerial
from surveynet_plugins.readers.topcon_gts7 import TopconGts7

STATIONS = [
    station._replace(name=name)
    for station, name in zip(simulator.traverse(), ("Mølle", "T1"), strict=False)
]
SERIAL = "".join(f"C067\x03\n{simulator.topcon_string(s)}\x03\n" for s in STATIONS[0].sights)
TOTAL_STATIONS = {
    "gts7": (TopconGts7, simulator.gts7(STATIONS)),
    "gts6": (TopconGts6, simulator.gts6(STATIONS)),
    "gts6 framed": (TopconGts6, simulator.framed(simulator.gts6(STATIONS))),
    "gsi8": (LeicaGsi, simulator.gsi(STATIONS, 8)),
    "gsi16": (LeicaGsi, simulator.gsi(STATIONS)),
    "rw5": (Rw5, simulator.rw5(STATIONS)),
    "sdr33": (SokkiaSdr33, simulator.sdr33(STATIONS)),
}
LEVEL = "".join(simulator.levelling().splitlines(keepends=True)[:43])
SAMPLES = {**TOTAL_STATIONS, "serial": (TopconSerial, SERIAL), "level": (LeicaGsi, LEVEL)}
#: The shots that each real file's publisher or note counts.
REAL_FILES = {
    "topcon-gts7/jkv.gts7": (TopconGts7, 4),
    "topcon-gts7/wall_AJ3C.txt": (TopconGts7, 53),
    "topcon-gts7/topcon_link_manual_excerpt.txt": (TopconGts7, 5),
    "topcon-gts7/gts102n_20200901205254_converted.txt": (TopconGts7, 9),
    "topcon-gts6/gts102n_20082903.gt6": (TopconGts6, 21),
    "topcon-gts6/gts102n_20083103.gt6": (TopconGts6, 58),
    "topcon-gts6/gts102n_20200901205254.gt6": (TopconGts6, 9),
    "topcon-gts6/minta.210": (TopconGts6, 409),
    "topcon-gts6/taheoport_topcon.txt": (TopconGts6, 291),
    "topcon-gts6/topcon_gts_229": (TopconGts6, 53),
    "leica-gsi/RILIEVO.gsi": (LeicaGsi, 23),
    "leica-gsi/dna03_levelling.gsi": (LeicaGsi, 48),  # lines between marks
    "leica-gsi/gsisample.gsi": (LeicaGsi, 142),
    "leica-gsi/leica_gsi16_gurob.gsi": (LeicaGsi, 343 - 23),  # 23 blocks come twice
    "leica-gsi/leica_gsi8_ertola.gsi": (LeicaGsi, 694),
    "leica-gsi/network.GSI": (LeicaGsi, 1400),
    "rw5/Leica1200.rw5": (Rw5, 10),
    "rw5/Trav_19leg.rw5": (Rw5, 347 + 77 - 4),  # 4 are damaged
    "rw5/survce_gnss_vectors_excerpt.rw5": (Rw5, 5),
    "rw5/survce_ss.rw5": (Rw5, 4),
    "sokkia-sdr33/20151125.sdr": (SokkiaSdr33, 14),
    "sokkia-sdr33/20151130.sdr": (SokkiaSdr33, 21),
    "sokkia-sdr33/20151204.sdr": (SokkiaSdr33, 10),
    "sokkia-sdr33/cx106.sdr": (SokkiaSdr33, 119),
    "sokkia-sdr33/focus6_1.sdr": (SokkiaSdr33, 17 + 1),  # and the keyed-in backsight
    "sokkia-sdr33/set630rk.sdr": (SokkiaSdr33, 87),
    "sokkia-sdr33/sokkia_sdr33.tops": (SokkiaSdr33, 0),
}


@pytest.mark.parametrize("name", REAL_FILES)
def test_real_files_are_recognised_and_read(reference_data, name):
    reader, shots = REAL_FILES[name]
    path = reference_data / "formats" / name
    assert len({row["shot"] for row in check_reader(reader, path).observations}) == shots
    assert [record.reader for record in surveynet.read(path).provenance.inputs] == [reader.name]


def test_other_formats_are_not_claimed(reference_data):
    folders = ("formats/t[rg]*", "formats/rtk*", "dyrehaven", "mountain", "gama/**", "rinex/pos")
    paths = [path for folder in folders for path in reference_data.glob(f"{folder}/*.*")]
    readers = {reader for reader, _ in SAMPLES.values()}
    assert len(paths) > 30
    assert not [
        (path.name, reader.name)
        for path in paths
        for reader in readers
        if reader.recognises(surveynet.InputFile(path))
    ]


@pytest.mark.parametrize("name", TOTAL_STATIONS)
def test_simulated_readings_come_back(tmp_path, name):
    result = read(tmp_path, TOTAL_STATIONS[name][1])
    truth = [(station, sight) for station in STATIONS for sight in station.sights]
    for kind in ("direction", "zenith"):
        expected = [math.degrees(getattr(sight, kind)) for _, sight in truth]
        assert observed(result, kind) == pytest.approx(expected, abs=5e-5)
    distances = rows(result, "slope_distance")
    for row, (station, sight) in zip(distances, truth, strict=True):
        assert (row["from"], row["to"]) == (station.name, sight.target)
        assert row["observed"] == pytest.approx(sight.distance, abs=0.00051)
        assert row["instrument_height"] == pytest.approx(station.height, abs=1e-4)
        assert row["target_height"] == pytest.approx(sight.target_height, abs=1e-4)
    assert len({row["setup"] for row in distances}) == 2
    assert np.all(result.attributes["atmosphere_applied"] == 1)


@pytest.mark.parametrize("name", SAMPLES)
def test_encodings_and_line_ends_change_nothing(tmp_path, name):
    text = SAMPLES[name][1]
    forms = [text.encode(page) for page in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")]
    forms += [text.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\n\n")]
    forms += [text.rstrip("\n"), f"{text}\x1a", f"Monday, by the mill\n{text}"]
    clean = repr(content(read(tmp_path, text)))
    for form in forms:
        assert repr(content(read(tmp_path, form))) == clean


@pytest.mark.parametrize("name", SAMPLES)
def test_a_cut_never_changes_a_reading(tmp_path, name):
    """Wherever the last record is cut, the file is refused or what remains is as it was."""
    reader, text = SAMPLES[name]

    def readings(result):
        keys = ("kind", "to", "observed", "target_height")
        return {tuple(row[key] for key in keys) for row in result.observations}

    whole, refused = readings(read(tmp_path, text)), 0
    for end in range(len(text.rstrip()) - 45, len(text.rstrip())):
        try:
            assert readings(read(tmp_path, text[:end], reader=reader.name)) <= whole
        except surveynet.InputError as error:
            assert (error.code, bool(error.line)) == ("bad-input", True)
            refused += 1
    assert refused > 20


def mutate(text, chance):
    for _ in range(chance.randint(1, 3)):
        at, lines = chance.randrange(len(text) + 1), text.split("\n")
        junk = chance.choice([*"0919.,-+_ \n*?x\x02\x03", "", "1e999", "9" * 30, "nan", "²", "٣"])
        lines.insert(
            chance.randrange(len(lines)), lines.pop(chance.randrange(len(lines))) * (at % 3)
        )
        text = chance.choice(
            [text[:at] + junk + text[at + 1 :]] * 3
            + [text[:at] + junk + text[at:], text[:at] + text[at + 16 :], text[:at]]
            + ["\n".join(lines)] * 2
        )
    return text


def survives_mutation(folder, reader, text, times):
    chance = random.Random(text)
    for _ in range(times):
        try:
            result = read(folder, mutate(text, chance), reader=reader.name)
        except surveynet.InputError as error:
            assert (error.code, bool(error.file)) == ("bad-input", True), error
        else:
            assert np.isfinite(observed(result)).all()


@pytest.mark.parametrize("name", SAMPLES)
def test_mutations_give_a_result_or_a_clear_error(tmp_path, name):
    survives_mutation(tmp_path, *SAMPLES[name], times=50)


@pytest.mark.parametrize("name", REAL_FILES)
def test_mutations_of_real_files(tmp_path, reference_data, name):
    text = surveynet.InputFile(reference_data / "formats" / name).text
    text = text[: text.find("\n", 2500) + 1 or None]
    survives_mutation(tmp_path, REAL_FILES[name][0], text, times=6)


@pytest.mark.parametrize("name", SAMPLES)
def test_a_file_that_yields_nothing_is_an_error(tmp_path, name):
    assert "no observations" in refusal(tmp_path, "Monday\n", reader=SAMPLES[name][0].name).cause


@pytest.mark.parametrize(
    ("name", "old", "new", "line"),
    [
        ("gts7", "M,G", "M,R", 3),
        ("gsi16", "31..06", "31..09", 2),
        ("gsi8", "21.322", "21.320", 2),
        ("rw5", "UN2", "UN7", 2),
        ("rw5", "AU0", "AU4", 2),
        ("sdr33", " 111111", " 911111", 1),
        ("sdr33", " 111111", " 191111", 1),
    ],
)
def test_an_unknown_unit_code_gives_file_line_and_cause(tmp_path, name, old, new, line):
    error = refusal(tmp_path, SAMPLES[name][1].replace(old, new))
    assert (error.file.endswith("sample.txt"), error.line) == (True, line)
    assert "unit code" in error.cause


def test_feet_are_assumed_aloud_or_stated(tmp_path):
    for text in (
        SAMPLES["gts7"][1].replace("M,G", "F,G"),
        SAMPLES["gsi16"][1].replace("31..06", "31..07"),
        simulator.sdr33(STATIONS, "121111"),
    ):
        number = round(STATIONS[0].sights[0].distance, 4)
        assumed, stated = read(tmp_path, text), read(tmp_path, text, foot="us-ft")
        assert observed(assumed, "slope_distance")[0] == pytest.approx(number * 0.3048, abs=2e-5)
        assert observed(stated, "slope_distance")[0] == pytest.approx(number / 3.2808333, abs=2e-5)
        assert finding(assumed, "assumed-foot").severity == "warning"
        assert not finding(stated, "assumed-foot")
