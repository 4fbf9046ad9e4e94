"""What holds for the CSV, Gama, Trimble and RTKLIB readers alike."""

import random
import re

import pytest

import surveynet
from plugins.readers import exchange_support as samples
from plugins.readers.exchange_support import content, read
from surveynet.testing import check_reader
from surveynet_plugins.readers.csv import Csv
from surveynet_plugins.readers.gama import Gama
from surveynet_plugins.readers.rtklib_pos import RtklibPos
from surveynet_plugins.readers.trimble_asc import TrimbleAsc
from surveynet_plugins.readers.trimble_reports import BaselineSummary, ProcessingSummary

SAMPLES = {
    "sights": (Csv, samples.SIGHTS),
    "points": (Csv, samples.POINTS),
    "vectors": (
        Csv,
        'from;to;dx;dy;dz;cxx;cyy;czz;setup;note\nMølle;B;1,5;2;3;1e-6;1e-6;1e-6;1;"a;b"\n',
    ),
    "gama": (Gama, samples.gama()),
    "asc": (TrimbleAsc, samples.ASC),
    "baseline": (BaselineSummary, samples.BASELINE),
    "summary": (ProcessingSummary, samples.SUMMARY),
    "pos": (RtklibPos, samples.POS),
}
READERS = {reader for reader, _ in SAMPLES.values()}
INSERTS = [*"\0\n\t ,;:\"'<>&#?-.=%()[]²٣", "", "0", "1e308", "-1e-320", "9" * 400, "nan", "1e11"]


def claims(file):
    return {reader for reader in READERS if reader.recognises(file)}


def mutate(text, generator):
    pieces = re.findall(generator.choice([r"(?s).", r"[\w.]+|\W", r".*\n|.+"]), text) or [""]
    at = generator.randrange(len(pieces))
    match generator.randrange(6):
        case 0:
            del pieces[at:]
        case 1:
            del pieces[at]
        case 2:
            pieces.insert(at, generator.choice(pieces))
        case 3:
            pieces[at] = generator.choice(pieces)
        case _:
            pieces[at] = generator.choice(INSERTS)
    return "".join(pieces)


@pytest.mark.parametrize("name", SAMPLES)
def test_the_reader_keeps_its_contract_and_claims_its_file_alone(tmp_path, name):
    reader, text = SAMPLES[name]
    (tmp_path / "sample").write_text(text, encoding="utf-8")
    assert check_reader(reader, tmp_path / "sample").status == "ok"
    assert claims(surveynet.InputFile(tmp_path / "sample")) == {reader}


@pytest.mark.parametrize("name", [name for name in SAMPLES if name != "summary"])
def test_encodings_and_line_ends(tmp_path, name):
    _, text = SAMPLES[name]
    clean = content(read(tmp_path, text))
    for encoding, end in [
        ("utf-8-sig", "\r\n"),
        ("utf-16", "\r\n"),
        ("utf-16-be", "\n"),
        ("cp1252", "\r"),
    ]:
        assert content(read(tmp_path, text.replace("\n", end).encode(encoding))) == clean


@pytest.mark.parametrize("name", SAMPLES)
def test_a_mutated_file_gives_a_result_or_a_clear_error(tmp_path, name):
    reader, text = SAMPLES[name]
    generator, outcomes = random.Random(name), set()
    path = tmp_path / "sample.txt"
    for trial in range(400):
        mutant = text
        for _ in range(generator.randint(1, 3)):
            mutant = mutate(mutant, generator)
        path.write_bytes(mutant.encode())
        claims(surveynet.InputFile(path))
        try:
            # A crash in the reader alone fails the test; the core would make it a plugin error.
            reader().read_together([surveynet.InputFile(path)], surveynet.FieldBook())
            if trial % 10 == 0:
                outcomes.add(surveynet.read(path, reader.name).status)
        except surveynet.InputError as error:
            assert error.code == "bad-input", (str(error), mutant)
            assert error.file
            outcomes.add("refused")
    assert outcomes == {"ok", "refused"}


def test_no_other_format_is_claimed(reference_data):
    owners = {"trimble-tdef": TrimbleAsc, "tgo-report": BaselineSummary, "rtklib-pos": RtklibPos}
    point_lists = {"gts102n_control.csv", "gts102n_20200901205254_coords.txt"}
    for path in (reference_data / "formats").glob("*/*"):
        owner = Csv if path.name in point_lists else owners.get(path.parent.name)
        assert claims(surveynet.InputFile(path)) == {owner} - {None}, path
