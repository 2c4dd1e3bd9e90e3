"""Files that are oddly written or oddly given. Each has its clean twin's position, or a cause."""

import bz2
import gzip
import io
import json
import math
import re
import sys
from datetime import datetime, timedelta
from xml.etree import ElementTree

import pytest
import rinex
import simulator
from mishaps import (
    CLOCK,
    CODE,
    DOPPLER,
    HEALTH,
    ISSUE,
    L1_M,
    SENT,
    highest,
    rows,
    with_commas,
    with_wide_exponents,
)
from simulator import C
from support import (
    PERFECT,
    VACUUM,
    assert_exact,
    command,
    epochs_of,
    library,
    nav,
    obs,
    refusal,
    replaced,
    solve,
    stream,
    written,
    zipped,
)

import spp

GALILEO, BEIDOU = PERFECT.but(systems="E"), PERFECT.but(systems="C")
SEEN = highest(epochs_of(PERFECT))


def assert_twins(odd, clean, **options):
    assert odd != clean
    found, wanted = solve(*odd, **options), solve(*clean, **options)
    assert math.dist(found.xyz, wanted.xyz) < 1e-4
    assert (found.solved, found.iono, found.warnings) == (12, wanted.iono, wanted.warnings)


def products(scene=PERFECT):
    """Return an SP3 file whose own clocks are useless, and a clock file."""
    nodes = simulator.precise(scene)
    blank = [(when, {k: (*s[:3], 1e-6) for k, s in states.items()}) for when, states in nodes]
    return rinex.sp3(blank), rinex.clocks(simulator.precise(scene, 30, 60))


@pytest.mark.parametrize("version", [2.11, 3.04, 4.0])
def test_decimal_commas(version):
    clean = obs(version=version), nav(version=version)
    odd = tuple(map(with_commas, clean))
    assert_exact(*odd)
    assert_twins(odd, clean, iono="klobuchar")


def test_decimal_commas_in_precise_products():
    assert assert_exact(obs(), nav(), *map(with_commas, products()), within_m=0.01) == ""


@pytest.mark.parametrize("version", [2.11, 3.04, 4.0])
@pytest.mark.parametrize(
    "widen", [with_wide_exponents, lambda text: re.sub(r"(?<=\d)E([+-])", r"D\g<1>0", text)]
)
def test_exponents_of_three_digits(version, widen):
    clean = nav(version=version)
    assert_exact(obs(), widen(clean))
    assert_twins((obs(), widen(clean)), (obs(), clean), iono="klobuchar")


def test_exponents_of_three_digits_in_a_clock_file():
    orbits, clocks = products()
    assert assert_exact(obs(), nav(), orbits, with_wide_exponents(clocks), within_m=0.01) == ""


def test_a_header_without_an_interval():
    assert assert_exact(replaced(obs(), rinex.label("    30.000", "INTERVAL"), ""), nav()) == ""


@pytest.mark.parametrize("version", [3.01, 3.03, 3.04, 4.0])
def test_beidous_b1i_written_as_1i(version):
    assert assert_exact(replaced(obs(BEIDOU, version), "2I", "1I", 4), nav(BEIDOU)) == ""


def test_beidous_b1c_is_not_taken_for_b1i():
    epochs = epochs_of(BEIDOU)
    for _, seen in epochs:
        for name, row in seen.items():
            row[0], row[4] = row[0] + int(name[1:]) % 4, row[0]
    text = replaced(obs(BEIDOU, epochs=epochs), "C2I L2I D2I S2I C6I", "C1X L1X D1X S1X C2I")
    assert_exact(text, nav(BEIDOU))


@pytest.mark.parametrize("version", [2.11, 3.04])
@pytest.mark.parametrize("index", [0, 4, 11])
def test_an_epoch_repeated_in_a_hatanaka_file(version, index):
    epochs = epochs_of(PERFECT)
    text = obs(version=version, epochs=epochs[: index + 1] + epochs[index:])
    assert "repeated epoch" in assert_exact(library("hatanaka").rnx2crx(text.encode()), nav())


def test_a_cut_bzip2_file_keeps_its_whole_streams():
    raw = obs().encode()
    seventh = raw.index(b"> 2024 01 10 15 03  0")
    packed = bz2.compress(raw[:seventh]) + bz2.compress(raw[seventh:])[:-99]
    assert "cut" in assert_exact(packed, nav(), solved=6)


@pytest.mark.parametrize("victim, mark", [(0, "\nP"), (1, "\nAS ")], ids=["SP3", "clocks"])
def test_half_a_number_of_a_product_is_never_used(victim, mark):
    files = [rinex.sp3(simulator.precise(PERFECT)[:9]), products()[1]][: victim + 1]
    whole = files[victim]
    start = whole.rindex(mark + SEEN, 0, whole.index("15 06  0") if victim else None)
    for length in range(8, 60, 4):
        files[victim] = whole[: start + length]
        found = solve(obs(), nav(), *files, **VACUUM)
        assert found.solved >= 10 and math.dist(found.xyz, PERFECT.xyz) < 0.3


class WindowsPipe(io.BytesIO):
    """Its seek reports success, and does nothing."""

    def seek(self, *_):
        return 0

    def tell(self):
        return 0


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_standard_input_whose_seek_does_nothing(tmp_path, monkeypatch, pack):
    scene = PERFECT.but(count=120)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(WindowsPipe(pack(obs(scene).encode()))))
    words = "--iono=none", "--tropo=none", "--format=json"
    found = json.loads(command("-", *written(tmp_path, nav(scene)), *words).out)
    assert found["solved"] == 120 and math.dist(found["xyz"], scene.xyz) < 0.005


def test_streams_whose_seek_does_nothing_are_read_once():
    found = spp.solve(WindowsPipe(obs().encode()), WindowsPipe(nav().encode()), **VACUUM)
    assert found.solved == 12 and math.dist(found.xyz, PERFECT.xyz) < 0.005
    with pytest.raises(spp.Error, match="twice"):
        spp.solve(WindowsPipe(obs().encode()), stream(nav()), iono="slab")


@pytest.fixture
def day(tmp_path):
    """Return a folder with two observation files and their navigation file."""
    folder, epochs = tmp_path / "dia 10", epochs_of(PERFECT)
    folder.mkdir()
    (folder / "simu010a.24o").write_text(obs(epochs=epochs[:6]))
    (folder / "simu010b.24o").write_text(obs(epochs=epochs[6:]))
    (folder / "brdc0100.24n").write_text(nav())
    return folder


@pytest.mark.parametrize("names", [[""], ["*"], ["*.24?"], ["simu010?.24o", "b*0*n"]])
def test_a_folder_or_a_wildcard_stands_for_its_files(day, names, monkeypatch):
    monkeypatch.chdir(day)
    for folder in day, ".":
        paths = [f"{folder}/{name}" for name in names]
        done = command(*paths, "--iono=none", "--tropo=none", "--format=json")
        assert (done.status, done.err) == (0, "")
        assert json.loads(done.out)["xyz"] == pytest.approx(PERFECT.xyz, abs=0.005)


def test_a_wildcard_takes_only_what_it_matches(day, monkeypatch):
    monkeypatch.chdir(day)
    assert spp.solve("*b.24o", "*.24n").epochs == 6
    with pytest.raises(spp.Error, match=r"\*\.25o"):
        spp.solve("*.25o", "*.24n")


def test_a_folders_other_files_are_named_in_a_note(day):
    (day / "field notes.txt").write_text("It rained.\n")
    (day / "photos").mkdir()
    found = spp.solve(day, **VACUUM)
    assert (found.solved, found.warnings) == (12, [])
    (line,) = command(day, "--iono=none", "--tropo=none").err.splitlines()
    assert line.startswith("spp: note:") and "field notes.txt" in line


@pytest.mark.parametrize("name", ["", "*"])
def test_a_file_in_a_folder_or_a_wildcard_is_never_overwritten(day, name):
    assert command(day / name, "--format=csv", "-o", day / "brdc0100.24n").status == 2
    assert (day / "brdc0100.24n").read_text() == nav()


def test_with_no_navigation_file_the_one_that_is_needed_is_named():
    message = refusal(obs())
    assert "2024-01-10T15:00:00" in message and "brdc0100.24n" in message


@pytest.mark.parametrize("version", [2.11, 3.04, 4.0])
def test_unreadable_records_are_blamed_with_their_line(version):
    head, label, records = nav(version=version, klobuchar=()).partition("END OF HEADER")
    message = refusal(obs(), head + label + re.sub(r"(?<=\d)E(?=[+-])", "?", records))
    line = int(re.search(r"file2, line (\d+)", message)[1])
    assert 1 <= line - (head.count("\n") + 1) <= 2 and "lack orbits" not in message


def with_upload(changes):
    """Return records of 16:00, one of them overruled by an upload whose toe is 16 s earlier."""
    satellite = next(s for s in PERFECT.satellites() if s.name == SEEN)
    records = [record for record in simulator.broadcast(PERFECT) if record[1].hour == 16]
    old, new = next(values for name, _, values in records if name == SEEN), satellite.record(7184)
    new[ISSUE] = new[SENT - 1] = 77
    new[SENT] = old[SENT] + 1800
    changes(old, new)
    return records, (SEEN, datetime(2024, 1, 10, 15, 59, 44), new)


LATE = PERFECT.but(start=datetime(2024, 1, 10, 15, 50), count=12, interval_s=120)


@pytest.mark.parametrize("order", [1, -1])
def test_a_later_upload_overrules_a_nearer_toe(order):
    def stale_clock(old, new):
        old[CLOCK] += 3 / C

    records, upload = with_upload(stale_clock)
    assert_exact(obs(LATE), rinex.navigation([*records, upload][::order]), scene=LATE)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("was, is_now", [(0, 63), (63, 0)])
def test_a_later_upload_has_the_last_word_on_health(order, was, is_now):
    def health(old, new):
        old[HEALTH], new[HEALTH] = was, is_now

    records, upload = with_upload(health)
    found = solve(obs(LATE), rinex.navigation([*records, upload][::order]))
    whole_pass = [["2024-01-10T15:50:00", "2024-01-10T16:12:00"]]
    assert found.satellites.get(SEEN) == (None if is_now else whole_pass)


@pytest.mark.parametrize("health", [0x40, 0x80, 0x1C0, 0x38], ids=hex)
def test_galileos_e5_health_does_not_bar_e1(health):
    records = simulator.broadcast(GALILEO)
    for _, _, values in records:
        values[HEALTH] = health
    assert assert_exact(obs(GALILEO), rinex.navigation(records)) == ""


@pytest.mark.parametrize(
    "system, age_minutes, serves",
    [("E", -60, False), ("E", 0, True), ("E", 170, True), ("E", 300, False)]
    + [("C", -115, False), ("C", -20, True), ("C", 55, True)]
    + [("G", -115, True), ("G", 110, True), ("G", -150, False)],
)
def test_how_long_before_and_after_its_toe_a_record_serves(system, age_minutes, serves):
    toe = datetime(2024, 1, 10, 16)
    scene = PERFECT.but(systems=system, start=toe + timedelta(minutes=age_minutes))
    origin = scene.satellites()[0].origin
    t = (toe - simulator.GPS_EPOCH).total_seconds() - origin + simulator.SYSTEMS[system].behind_s
    text = rinex.navigation([(s.name, toe, s.record(t)) for s in scene.satellites()])
    if serves:
        assert_exact(obs(scene), text, scene=scene)
    else:
        assert "orbits" in refusal(obs(scene), text)


def test_a_clock_file_with_another_rate_for_each_system():
    scene = PERFECT.but(systems="GE")
    nodes = [
        (when, {k: v for k, v in states.items() if k[0] == "G" or when.timestamp() % 300 == 0})
        for when, states in simulator.precise(scene, 30, 900)
    ]
    files = obs(scene), nav(scene), products(scene)[0], rinex.clocks(nodes)
    assert assert_exact(*files, within_m=0.01) == ""
    assert_exact(*files, systems="E", within_m=0.01)
    counts = [fix.satellites for fix in spp.fixes(*map(stream, files))]
    assert counts == [fix.satellites for fix in spp.fixes(*map(stream, files[:2]))]


@pytest.mark.parametrize("number", [1, 2])
def test_a_map_that_lacks_its_closing_line(number):
    maps = rinex.ionex(datetime(2024, 1, 10, 14), simulator.tropical_tecu, 2, lons=(-120, 30))
    unclosed = replaced(maps, rinex.label(f"{number:6}", "END OF TEC MAP"), "")
    found, wanted = (solve(obs(), nav(), text, iono="ionex") for text in (unclosed, maps))
    assert (found.solved, found.xyz) == (12, wanted.xyz)


def test_control_characters_in_a_name_leave_json_and_xml_well_formed(tmp_path):
    paths = written(tmp_path, replaced(obs(), "SIMU    ", "a\x01\x1b]]><b"), nav())
    assert json.loads(command(*paths, "--format=json").out)["station"].endswith("]]><b")
    for form in "gpx", "kml":
        tree = ElementTree.fromstring(command(*paths, "--format", form).out)
        assert tree.findtext(".//{*}name").endswith("]]><b")


def test_decimal_commas_in_a_map():
    maps = rinex.ionex(datetime(2024, 1, 10, 14), simulator.tropical_tecu, 2, lons=(-120, 30))
    assert_twins((obs(), nav(), with_commas(maps)), (obs(), nav(), maps), iono="ionex")


def test_a_navigation_file_that_starts_after_the_observations():
    scene = PERFECT.but(start=datetime(2024, 1, 10, 12, 10), count=12, interval_s=1800)
    records = [record for record in simulator.broadcast(scene) if record[1].hour >= 16]
    found = solve(obs(scene), rinex.navigation(records), **VACUUM)
    assert (found.solved, found.unsolved) == (8, {"no orbits": 4})
    assert math.dist(found.xyz, scene.xyz) < 0.005


@pytest.mark.parametrize("code_m", [C / 1000, -C / 1000])
def test_a_clock_jump_in_the_code_alone_is_no_time_offset(code_m):
    """Some receivers add the millisecond to their ranges, and leave their time tags alone."""
    epochs = epochs_of(PERFECT)
    for row in rows(epochs[5:]):
        row[CODE] += code_m + row[DOPPLER] * L1_M * code_m / C
    assert assert_exact(obs(epochs=epochs), nav()) == ""


@pytest.mark.parametrize("first", ["obs", "nav"])
def test_a_zip_with_a_packed_hatanaka_file_and_its_navigation(first):
    members = [gzip.compress(library("hatanaka").rnx2crx(obs().encode())), nav().encode()]
    assert assert_exact(zipped(*members[:: 1 if first == "obs" else -1])) == ""
