"""RINEX observation files as receivers and converters write them."""

from datetime import datetime, timedelta

import pytest
import rinex
from rinex import epoch_text, label
from support import PERFECT, VACUUM, assert_exact, epochs_of, fixes, nav, obs, replaced, solve

BOTH = pytest.mark.parametrize("version", [2.11, 3.04])
END = label("", "END OF HEADER")


def header(version, names=None, scene=PERFECT):
    text = rinex.observation_header(scene, version)
    usual = rinex.types_line("G", rinex.types_of("G", version), version)
    return replaced(text, usual, names) if names else text


def body(epochs, version, change=lambda row: row):
    return "".join(
        epoch_text(when, {k: change(row) for k, row in values.items()}, version)
        for when, values in epochs
    )


def event(version, flag, lines, when=None):
    if when:
        return epoch_text(when, {}, version, flag)[:-4] + f"{len(lines):3}\n" + "".join(lines)
    return (
        (">" + " " * 30 if version > 3 else " " * 28) + f"{flag}{len(lines):3}\n" + "".join(lines)
    )


@BOTH
def test_unknown_shifted_and_damaged_labels(version):
    text = replaced(obs(version=version), END, label("x", "SOMETHING NEW") + " " * 57 + END[60:])
    text = replaced(text, "  ANTENNA: DELTA", "ANTENNA: DELTA")
    text = replaced(text, "INTERVAL", "INT#RVAL")
    text = text.replace(" # / TYPES", "-# / TYPES").replace(" SYS / #", "   SYS / #")
    assert assert_exact(text, nav()) == ""


def test_a_comment_is_not_its_label():
    comment = label(f"{'':40}ANTENNA: DELTA H/E/N", "COMMENT") + label("END OF HEADER", "COMMENT")
    assert assert_exact(replaced(obs(), END, comment + END), nav()) == ""


def test_a_header_without_an_antenna_height_says_so():
    text = replaced(obs(), rinex.antenna_line(*PERFECT.antenna_m), "")
    assert "the position is the antenna's" in solve(text, nav()).warnings[0]


@BOTH
def test_types_over_several_lines(version):
    if version > 3:
        others = [kind + signal for signal in ("5Q", "5X", "2L", "2S") for kind in "CLDS"]
        names = label("G   18 " + " ".join(others[:13]), "SYS / # / OBS TYPES")
        names += label("       " + " ".join([*others[13:], "C1C", "L1C"]), "SYS / # / OBS TYPES")
    else:
        others = ["L2", "P2", "C2", "D2", "S2", "C5", "L5", "D5", "S5", "L7"]
        names = label("    12" + "".join(f"{n:>6}" for n in others[:9]), "# / TYPES OF OBSERV")
        names += label(" " * 6 + "    L7    C1    L1", "# / TYPES OF OBSERV")
    rows = body(epochs_of(PERFECT), version, lambda row: [None] * len(others) + row[:2])
    assert assert_exact(header(version, names) + rows, nav()) == ""


def test_types_that_disagree_with_their_count():
    assert "disagree" in assert_exact(replaced(obs(), "G    5 C1C", "G    7 C1C"), nav())


@pytest.mark.parametrize("line", ["G   10   2 C1C L1C", "G   10"])
def test_scale_factors(line):
    text = replaced(header(3.04), END, label(line, "SYS / SCALE FACTOR") + END)
    rows = body(epochs_of(PERFECT), 3.04, lambda row: [10 * value for value in row[:2]])
    assert_exact(text + rows, nav())


@BOTH
def test_blank_system_letters_and_numbers(version):
    text = obs(version=version)
    assert_exact(replaced(text, "G0", "G ", -1), nav())
    if version < 3:
        start = text.index(END)
        assert_exact(text[:start] + text[start:].replace("G0", "  ").replace("G", " "), nav())


def test_more_than_24_satellites_in_rinex_2():
    epochs = epochs_of(PERFECT)
    crowd = {f"R{k:02d}": [None] * 5 if k % 2 else [2e7, 1e8, 0, 40, 2e7] for k in range(1, 21)}
    crowded = [(when, {**crowd, **values}) for when, values in epochs]
    assert "GLONASS" in assert_exact(obs(version=2.11, epochs=crowded), nav())


def test_a_receiver_clock_on_the_epoch_line():
    lines = obs(version=2.11).split("\n")
    text = "\n".join(f"{line:68}-0.000123456" if line[:4] == " 24 " else line for line in lines)
    assert assert_exact(text, nav()) == ""


@BOTH
def test_events_and_slip_records(version):
    epochs = epochs_of(PERFECT)
    when = epochs[4][0] + timedelta(seconds=1)
    slips = epoch_text(when, {name: [7, 7] for name in epochs[4][1]}, version, flag=6)
    events = event(version, 4, [label("> 2024 a comment 1.5", "COMMENT")]) + slips
    events += event(version, 5, [], when) + event(version, 3, [label("", "COMMENT")], when)
    text = header(version) + body(epochs[:5], version) + events + body(epochs[5:], version)
    assert assert_exact(text, nav()) == ""


@BOTH
def test_types_and_antenna_change_in_mid_file(version):
    raised = PERFECT.but(antenna_m=(0, 0, 4))
    names = rinex.types_of("G", version)[::-1]
    change = event(version, 4, [rinex.types_line("G", names, version), rinex.antenna_line(0, 0, 4)])
    later = body(epochs_of(raised)[6:], version, lambda row: row[::-1])
    assert_exact(header(version) + body(epochs_of(PERFECT)[:6], version) + change + later, nav())


@BOTH
@pytest.mark.parametrize("absent", [0, None])
def test_the_next_code_stands_in_for_a_missing_one(version, absent):
    names = rinex.types_line("G", ["C1C", "C1W"] if version > 3 else ["C1", "P1"], version)
    rows = body(epochs_of(PERFECT), version, lambda row: [absent, row[0]])
    assert_exact(header(version, names) + rows, nav())


def test_the_civil_code_comes_first():
    names = rinex.types_line("G", ["C1L", "C1W", "C1C"], 3.04)
    rows = body(epochs_of(PERFECT), 3.04, lambda row: [row[0] % 9 + row[0]] * 2 + row[:1])
    assert_exact(header(3.04, names) + rows, nav())


def test_beidou_as_rinex_302_numbered_it():
    scene = PERFECT.but(systems="C")
    assert_exact(obs(scene, 3.02).replace("2I", "1I"), nav(scene), scene=scene)


def test_second_60():
    text = replaced(obs(), "15 01  0.0000000", "15 00 60.0000000")
    assert_exact(text, nav())
    assert fixes(text, nav())[2].time == "2024-01-10T15:01:00"


def test_all_seven_decimals_of_a_second_count():
    scene = PERFECT.but(start=datetime(2024, 1, 10, 15, 0, 0, 999512))
    text = obs(scene).replace(".9995120", ".9995123")
    assert_exact(text, nav(scene), scene=scene)
    assert fixes(text, nav(scene))[0].time == "2024-01-10T15:00:00.9995123"


@pytest.mark.parametrize(
    "version, old, new",
    [
        (2.11, "\n 24 ", "\n24 "),
        (2.11, "\n 24 ", "\n  24 "),
        (3.04, "\n> ", "\n>"),
        (3.04, "\n> ", "\n > "),
    ],
)
def test_an_epoch_line_one_column_off(version, old, new):
    assert_exact(replaced(obs(version=version), old, new, 5), nav())


@BOTH
@pytest.mark.parametrize("wrong", [-2, 2])
def test_a_wrong_satellite_count(version, wrong):
    count = len(epochs_of(PERFECT)[0][1])
    text = replaced(obs(version=version), f"  0{count:3}", f"  0{count + wrong:3}")
    assert "disagree with their count" in assert_exact(text, nav())


@BOTH
def test_a_repeated_epoch_and_a_repeated_satellite(version):
    epochs = epochs_of(PERFECT)
    warnings = assert_exact(obs(version=version, epochs=epochs[:5] + epochs[4:]), nav())
    assert "repeated epoch" in warnings
    name = next(iter(epochs[3][1]))
    epochs[3][1]["G99"] = [2e7, 1e8, 0, 40, 2e7]
    text = obs(version=version, epochs=epochs).replace("G99", name)
    assert "repeated satellite" in assert_exact(text, nav())


@BOTH
def test_files_joined_with_cat_in_any_order(version):
    epochs = epochs_of(PERFECT)
    early, late = (obs(version=version, epochs=part) for part in (epochs[:7], epochs[5:]))
    assert_exact(early + late, nav())
    assert_exact(late + early, nav())


def test_several_files_are_one_run_in_time_order():
    epochs = epochs_of(PERFECT)
    parts = obs(epochs=epochs[8:]), obs(version=2.11, epochs=epochs[:4]), obs(epochs=epochs[4:8])
    assert [fix.time for fix in fixes(*parts, nav())] == [when.isoformat() for when, _ in epochs]


@pytest.mark.parametrize("scale, behind_s", [("BDT", 14), ("GLO", 18), ("GAL", 0)])
def test_other_time_scales(scale, behind_s):
    epochs = [(when - timedelta(seconds=behind_s), values) for when, values in epochs_of(PERFECT)]
    text = replaced(obs(epochs=epochs), "     GPS", "     " + scale)
    assert_exact(text, nav())
    assert solve(text, nav()).start == "2024-01-10T15:00:00"


@BOTH
def test_damage_is_located_and_counted_once(version):
    lines = obs(version=version).split("\n")
    places = [i for i, line in enumerate(lines) if len(line) > 75 and i > 20 and "." in line[9:14]]
    for i in places[0], places[30]:
        lines[i] = lines[i][:6] + "x" + lines[i][7:]
    said = assert_exact("\n".join(lines), nav())
    assert said.startswith(f"file1, line {places[0] + 1}: ") and said.endswith("(2 times)")


def test_a_lost_line_costs_rinex_2_one_epoch():
    lines = obs(version=2.11).split("\n")
    del lines[30]
    found = solve("\n".join(lines), nav(), **VACUUM)
    assert (found.solved, found.unsolved) == (11, {"damaged": 1})
    assert max(found.scatter_xyz) < 0.005


def test_start_end_and_interval():
    def times(**options):
        return [fix.time[14:] for fix in fixes(obs(), nav(), **options)]

    assert times(start="15:04:30") == ["04:30", "05:00", "05:30"]
    assert times(start="2024-01-10T15:01", end="2024-01-10 15:02") == ["01:00", "01:30", "02:00"]
    assert times(interval=120) == ["00:00", "02:00", "04:00"]


@BOTH
@pytest.mark.parametrize("cut, mark", [(1, ""), (0, "\ufeff"), (200, "")])
def test_a_joined_files_header_counts_though_the_one_before_has_no_end(version, cut, mark):
    raised = PERFECT.but(antenna_m=(0, 0, 4))
    early = obs(version=version, epochs=epochs_of(PERFECT)[:6])
    late = obs(raised, version, epochs_of(raised)[6:])
    found = solve(early[: len(early) - cut] + mark + late, nav(), **VACUUM)
    assert found.solved >= 11 and max(found.scatter_xyz) < 0.005


@BOTH
def test_an_event_whose_count_is_too_high_swallows_no_epoch(version):
    epochs = epochs_of(PERFECT)
    wrong = event(version, 4, [label("", "COMMENT")]).replace("4  1", "4 10")
    assert_exact(
        header(version) + body(epochs[:5], version) + wrong + body(epochs[5:], version), nav()
    )


def test_a_types_label_shifted_into_the_list():
    text = obs(version=2.11)
    assert assert_exact(replaced(text, "P2" + " " * 24 + "# /", "P2  # /"), nav()) == ""


@pytest.mark.parametrize("other, is_same", [("MARK-10BRA", False), ("Mark-1", True)])
def test_a_station_is_known_by_its_name_in_any_case(other, is_same):
    epochs = epochs_of(PERFECT)
    early = replaced(obs(epochs=epochs[:6]), "SIMU  ", "mark-1")
    late = replaced(obs(epochs=epochs[6:]), "SIMU".ljust(len(other)), other)
    assert (solve(early, late, nav()).occupations is None) == is_same


def test_rinex_2_12_names_the_civil_signals_by_letters():
    names = rinex.types_line("G", ["CA", "LA", "DA", "SA", "CC"], 2.11)
    text = header(2.11, names).replace("2.11", "2.12") + body(epochs_of(PERFECT), 2.11)
    for iono in "carrier", "dual":
        found, twin = (solve(t, nav(), iono=iono) for t in (text, obs(version=2.11)))
        assert (found.iono, found.xyz) == (iono, twin.xyz)
