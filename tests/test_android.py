"""Android logs give the simulator's position, whatever their version and their oddities."""

import csv
import functools
import gzip
import io
import json
import math
import random
import re
import time
import tracemalloc
from datetime import datetime, timedelta

import android
import damage
import float32
import micropython
import pytest
import simulator
from android import NS
from support import VACUUM, command, fixes, nav, refusal, replaced, solve, stream, written, zipped

import spp

GPS = simulator.Scene(count=6, interval_s=1)
ALL = GPS.but(systems="GECJR", count=3, lat_deg=20, lon_deg=130)
WITHIN_M = 0.7  # a time in whole nanoseconds puts a pseudorange on a grid of 0.3 m
PLAIN = {**VACUUM, "antenna_height": 0}

orbits = functools.lru_cache(maxsize=None)(nav)
_epochs = functools.lru_cache(maxsize=None)(android.epochs)


def epochs(scene=GPS, **more):
    return [[dict(row) for row in rows] for rows in _epochs(scene, **more)]


def changed(change, scene=GPS, version="3"):
    """Return a log after change(row, the epoch's index, the row's index) on each row."""
    found = epochs(scene)
    for i, rows in enumerate(found):
        for j, row in enumerate(rows):
            row.update(change(row, i, j) or {})
    return android.log(found, version)


def run(log, scene=GPS, count=None, within_m=WITHIN_M, **options):
    """Require each fix to be at the scene's marker. Return the fixes and the warnings."""
    warnings = []
    found = fixes(log, orbits(scene), warnings=warnings, **{**PLAIN, **options})
    assert len(found) == (count or scene.count)
    for fix in found:
        assert math.dist(fix.xyz, scene.marker(elapsed_s(fix, scene))) < within_m
    return found, "\n".join(warnings)


def elapsed_s(fix, scene=GPS):
    whole, _, decimals = fix.time.partition(".")
    return (datetime.fromisoformat(whole) - scene.start).total_seconds() + float(f"0.{decimals}")


def assert_whole(log, scene=GPS, lost=0, **options):
    """Require every satellite but some to be used in each epoch. Return the warnings."""
    found, warnings = run(log, scene, mask=0, **options)
    assert [fix.satellites for fix in found] == [len(rows) - lost for rows in epochs(scene)]
    return warnings


CLEAN = android.log(epochs())


# Versions and systems


@pytest.mark.parametrize("version", android.COLUMNS)
def test_each_version_gives_the_position_from_every_system(version):
    assert {row["name"][0] for row in epochs(ALL)[0]} == set("GECJR")
    assert not assert_whole(android.log(epochs(ALL), version), ALL)


@pytest.mark.parametrize("letter", "GECR")
def test_each_system_alone(letter):
    run(android.log(epochs(ALL)), ALL, systems=letter, within_m=1)


@pytest.mark.parametrize(
    "start",
    ["2024-01-13T23:59:59", "2024-01-14T00:00:13", "2024-01-10T21:00:17"],
    ids=["GPS's week", "BeiDou's week", "Moscow's day"],
)
def test_a_signal_may_leave_before_the_end_of_a_period_and_arrive_after_it(start):
    scene = GPS.but(systems="GCR", count=3, start=datetime.fromisoformat(start))
    assert not assert_whole(android.log(epochs(scene)), scene)


def test_the_times_are_the_phones_and_the_log_is_named_after_its_file():
    found, _ = run(CLEAN)
    assert [elapsed_s(fix) for fix in found] == pytest.approx(range(GPS.count), abs=1e-3)
    log = stream(gzip.compress(CLEAN.encode()), "walks/gnss_log.txt.gz")
    assert spp.solve(log, stream(orbits(GPS))).station == "gnss_log"


def test_beidou_uses_b1c_where_there_is_no_b1i():
    scene = GPS.but(systems="GC")
    names = tuple(row["name"] for row in epochs(scene)[0] if row["name"][0] == "C")[:3]
    assert not assert_whole(android.log(epochs(scene, b1c=names)), scene)


def test_beidou_prefers_b1i_to_b1c():
    scene = GPS.but(systems="C")
    found = epochs(scene)
    for rows in found:
        for i, row in enumerate(list(rows)):
            late_ns = row["ReceivedSvTimeNanos"] + 20 * i
            b1c = {**row, "CarrierFrequencyHz": android.L1_HZ, "ReceivedSvTimeNanos": late_ns}
            rows.insert(len(rows) * (i % 2), b1c)
    assert not assert_whole(android.log(found), scene, within_m=1)


@pytest.mark.parametrize("letter", "GEC")
def test_the_second_frequency_takes_off_the_ionosphere(letter):
    scene = GPS.but(systems=letter, count=2, ionosphere=lambda s: 20 / math.sin(s.elevation))
    log = android.log(epochs(scene, second=True))
    run(log, scene, iono="dual", within_m=3)
    assert math.dist(solve(log, orbits(scene), **PLAIN).xyz, scene.xyz) > 30


# Doppler and carrier

WALK = GPS.but(count=12, velocity_m_s=(1.5, -0.5, 0), noise_m=0.3, systems="GR")


def step_errors_m(log):
    """Return by how much each step between the default model's fixes differs from the true one."""
    found = fixes(log, orbits(WALK), tropo="none")
    errors = [[a - b for a, b in zip(fix.xyz, WALK.marker(i))] for i, fix in enumerate(found)]
    assert len(errors) == WALK.count
    return list(map(math.dist, errors, errors[1:]))


def east_step_m(found, i):
    return simulator.dot([a - b for a, b in zip(found[i].xyz, found[i - 1].xyz)], GPS.axes[0])


def test_the_range_rates_give_the_velocity_unless_they_are_uncertain():
    def change(row, i, j):
        if j % 2:
            rate = row["PseudorangeRateMetersPerSecond"] + j / 10
            names = "PseudorangeRateMetersPerSecond", "PseudorangeRateUncertaintyMetersPerSecond"
            return dict(zip(names, (rate, 299792458.0)))

    scene = WALK.but(noise_m=0, count=2)
    for fix in run(changed(change, scene), scene)[0]:
        assert fix.velocity == pytest.approx(scene.velocity_m_s, abs=0.01)


def test_the_carrier_smooths_a_walk():
    log = changed(lambda *_: {"PseudorangeRateMetersPerSecond": ""}, WALK)
    assert solve(log, orbits(WALK)).iono == "carrier"
    assert max(step_errors_m(log)[5:]) < 0.3


@pytest.mark.parametrize("state, metres", [(0, 0.0), (16, "NaN"), (4, 3.4028234663852886e38)])
def test_a_carrier_that_is_not_valid_is_not_read(state, metres):
    fields = {"AccumulatedDeltaRangeState": state, "AccumulatedDeltaRangeMeters": metres}
    found = solve(changed(lambda *_: fields), orbits(GPS))
    assert found.iono == "doppler" and found.solved == GPS.count
    assert "damaged" not in "".join(found.warnings)


@pytest.mark.parametrize(
    "flag",
    [
        {"AccumulatedDeltaRangeState": android.ADR_VALID | android.ADR_RESET},
        {"AccumulatedDeltaRangeState": android.ADR_VALID | android.ADR_CYCLE_SLIP},
        {"HardwareClockDiscontinuityCount": 8},
    ],
    ids=["reset", "cycle slip", "clock discontinuity"],
)
def test_a_flagged_jump_of_the_carriers_is_no_motion(flag):
    """The carriers jump as if the phone had moved by 1 m, which only the flag can deny."""
    scene = GPS.but(count=10)
    moved = epochs(scene.but(antenna_m=(1, 0, 0)))

    def log(flag):
        def change(row, i, j):
            row["PseudorangeRateMetersPerSecond"] = ""
            if i >= 6:
                row["AccumulatedDeltaRangeMeters"] = moved[i][j]["AccumulatedDeltaRangeMeters"]
                return flag if i == 6 or "HardwareClockDiscontinuityCount" in flag else {}

        return changed(change, scene)

    def jump_m(log):
        found = fixes(log, orbits(scene), tropo="none")
        return east_step_m(found, 6)

    assert abs(jump_m(log(flag))) < 0.3 < 0.7 < jump_m(log({}))


def test_half_a_cycle_that_is_resolved_late_is_no_motion():
    scene = GPS.but(count=10)

    def log(state, cycles):
        def change(row, i, j):
            row["PseudorangeRateMetersPerSecond"] = ""
            if i < 6 and j < 3:
                row["AccumulatedDeltaRangeMeters"] += cycles * simulator.C / android.L1_HZ
                row["AccumulatedDeltaRangeState"] = state

        return changed(change, scene)

    unresolved = android.ADR_VALID | android.HALF_CYCLE_REPORTED
    clean, flagged = (fixes(log(unresolved, n), orbits(scene), tropo="none") for n in (0, 0.5))
    assert math.dist(clean[6].xyz, flagged[6].xyz) < 0.02


def test_duty_cycling_moves_the_clock_in_each_epoch():
    def change(row, i, j):
        step_ns = 337_000_000 * i
        return {
            "TimeNanos": row["TimeNanos"] - step_ns,
            "FullBiasNanos": row["FullBiasNanos"] - step_ns,
            "HardwareClockDiscontinuityCount": i,
        }

    found, _ = run(changed(change))
    assert [elapsed_s(fix) for fix in found] == pytest.approx(range(GPS.count), abs=1e-3)


# Times and states


def exponent_form(number):
    digits = str(abs(number))
    return f"{'-' * (number < 0)}{digits[0]}.{digits[1:].rstrip('0') or 0}E{len(digits) - 1}"


TIMES = "TimeNanos", "FullBiasNanos", "ReceivedSvTimeNanos"
HARMLESS = {
    "exponents": lambda row, i, j: {name: exponent_form(row[name]) for name in TIMES},
    "a bias that was a double": lambda row, i, j: {"FullBiasNanos": float(row["FullBiasNanos"])},
    "integers with decimals": lambda row, i, j: {n: f"{row[n]}.0" for n in (*TIMES, "State")},
    "a bias of the wrong sign": lambda row, i, j: {"FullBiasNanos": -row["FullBiasNanos"]},
    "empty fields": lambda row, i, j: {"BiasNanos": "", "CarrierFrequencyHz": ""},
    "leap seconds": lambda row, i, j: {"LeapSecond": (18, 0, -(2**31))[i]},
    "known, with no code lock": lambda row, i, j: {
        "State": android.TOD_KNOWN if row["name"][0] == "R" else android.TOW_KNOWN
    },
    "a time offset": lambda row, i, j: {
        "TimeOffsetNanos": 1e6 * j,
        "ReceivedSvTimeNanos": row["ReceivedSvTimeNanos"]
        + round(1e6 * j * (1 - row["PseudorangeRateMetersPerSecond"] / simulator.C)),
    },
}


@pytest.mark.parametrize("oddity", HARMLESS)
def test_an_oddity_of_the_fields_loses_nothing(oddity):
    assert not assert_whole(changed(HARMLESS[oddity], ALL), ALL)


@pytest.mark.parametrize("off_s", [0.38, -0.38, 6, -6, 4000])
def test_a_bias_that_is_seconds_off_at_first_is_corrected_by_the_satellites(off_s):
    def change(row, i, j):
        return {"FullBiasNanos": row["FullBiasNanos"] + round(off_s * NS) * (i < 3)}

    found, warnings = run(changed(change))
    assert [elapsed_s(fix) for fix in found] == pytest.approx(range(GPS.count), abs=0.03)
    assert not warnings


def test_a_leap_second_that_is_newer_than_the_program(monkeypatch):
    monkeypatch.setattr(android, "LEAP_S", 19)
    scene = GPS.but(systems="GR", count=2)
    found = [[{**row, "LeapSecond": 19} for row in rows] for rows in android.epochs(scene)]
    for fix, rows in zip(run(android.log(found), scene, mask=0)[0], found):
        assert fix.satellites == len(rows)


@pytest.mark.parametrize(
    "fields",
    [
        {"State": 0},
        {"State": 0b100111},
        {"State": android.TOD_DECODED},
        {"State": android.TOW_DECODED | android.MSEC_AMBIGUOUS},
        {"State": android.TOW_KNOWN, "ReceivedSvTimeUncertaintyNanos": 10**9},
        {"FullBiasNanos": ""},
        {"CarrierFrequencyHz": 1227.6e6},
    ],
    ids=str,
)
def test_a_row_that_gives_no_first_pseudorange_is_skipped(fields):
    assert not assert_whole(changed(lambda row, i, j: j == 1 and fields), lost=1)


@pytest.mark.parametrize(
    "fields, words",
    [
        ({"ConstellationType": 3, "Svid": 101, "State": 227}, "without a PRN or a slot number"),
        ({"ConstellationType": 0}, "unknown system"),
        ({"ConstellationType": 2, "Svid": 131}, "SBAS is not supported"),
        ({"ConstellationType": 7}, "NavIC is not supported"),
    ],
)
def test_a_satellite_that_cannot_be_used_is_reported(fields, words):
    assert words in assert_whole(changed(lambda row, i, j: j == 1 and fields), lost=1)


def with_secondary_code_lock(row, i, j):
    """Galileo's pilot gives the time only within its secondary code, of 100 ms."""
    if row["name"][0] == "E":
        return {
            "State": android.E1C_SECOND_CODE_LOCK | android.E1BC_CODE_LOCK,
            "ReceivedSvTimeNanos": row["ReceivedSvTimeNanos"] % (NS // 10),
        }


@pytest.mark.parametrize("tenths", [0, 0.3, 0.8, 0.9], ids=lambda x: f"{100 * x:.0f} ms")
def test_the_other_satellites_resolve_galileos_100_ms(tenths):
    """The later epochs' signals leave on both sides of a code's end."""
    scene = GPS.but(systems="GE", count=3, interval_s=1 + tenths / 10)
    log = changed(with_secondary_code_lock, scene)
    assert not assert_whole(log, scene)
    run(log, scene, systems="E", within_m=1)


def test_galileos_100_ms_are_resolved_while_the_phones_bias_is_still_off():
    def change(row, i, j):
        row["FullBiasNanos"] += 380_000_000
        return with_secondary_code_lock(row, i, j)

    scene = GPS.but(systems="GE", count=3)
    assert not assert_whole(changed(change, scene), scene)


def test_galileos_100_ms_alone_give_no_time():
    scene = GPS.but(systems="E", count=3)
    assert "no Raw row has a usable time" in refusal(
        changed(with_secondary_code_lock, scene), orbits(scene)
    )


# The file

CSV_ROWS = [line.split(",") for line in android.log(epochs(), "csv").splitlines()]


def resaved(rows=CSV_ROWS, **dialect):
    text = io.StringIO()
    csv.writer(text, **dialect).writerows(rows)
    return text.getvalue()


def indexed(title):
    """As pandas and R write a table."""
    return [[i - 1 if i else title, *row] for i, row in enumerate(CSV_ROWS)]


COMMA_ROWS = [[cell.replace(".", ",") for cell in row] for row in CSV_ROWS]


def reordered(text):
    rows = [line.split(",") for line in text.splitlines()]
    return "".join(",".join(row[:1] + row[:0:-1]) + "\n" for row in rows)


FORMS = {
    "an indented header": lambda: replaced(CLEAN, "# Raw,", "  #   Raw,"),
    "a header that is no comment": lambda: replaced(CLEAN, "# Raw,", "Raw,"),
    "spaces": lambda: CLEAN.replace(",", " , "),
    "another order": lambda: reordered(android.log(epochs(), "csv")),
    "an index column": lambda: resaved(indexed("")),
    "a named index column": lambda: resaved(indexed("Unnamed: 0")),
    "the kind of row last": lambda: resaved([row[::-1] for row in CSV_ROWS]),
    "no kind of row": lambda: resaved([row[1:] for row in CSV_ROWS]),
    "semicolons": lambda: resaved(delimiter=";"),
    "tabs": lambda: resaved(delimiter="\t"),
    "quotes": lambda: resaved(quoting=csv.QUOTE_ALL),
    "semicolons and decimal commas": lambda: resaved(COMMA_ROWS, delimiter=";"),
    "quoted decimal commas": lambda: resaved(COMMA_ROWS),
    "all of those": lambda: resaved(indexed(""), delimiter=";", quoting=csv.QUOTE_ALL),
    "a repeated column": lambda: android.log(epochs(), "2").replace("E9\n", "\n"),
    "CR LF": lambda: CLEAN.replace("\n", "\r\n"),
    "CR": lambda: CLEAN.replace("\n", "\r"),
    "no last newline": lambda: CLEAN.rstrip(),
    "Ctrl-Z": lambda: CLEAN + "\x1a",
    "a byte-order mark": lambda: android.log(epochs(), "csv").encode("utf-8-sig"),
    "UTF-16": lambda: CLEAN.encode("utf-16"),
    "zip": lambda: zipped(CLEAN.encode()),
    "bare NMEA": lambda: CLEAN.replace("NMEA,$", "$"),
    "joined versions": lambda: android.log(epochs()[:3], "1.4") + android.log(epochs()[3:]),
    "minutes indoors": lambda: replaced(CLEAN, "\nFix", "\nAccel,1,2,0,0,9.8" * 20000 + "\nFix"),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_form_of_the_file_loses_nothing(form):
    assert not assert_whole(FORMS[form]())


def test_times_that_a_spreadsheet_has_rounded_are_named():
    log = changed(lambda row, i, j: {"FullBiasNanos": f"{row['FullBiasNanos']:.5E}"}, version="csv")
    assert "a spreadsheet has rounded the times" in refusal(log, orbits(GPS))


def test_a_phone_is_not_warned_of_an_antenna_height_or_of_its_own_model():
    found = solve(changed(lambda *_: {"AccumulatedDeltaRangeState": 0}), orbits(GPS), tropo="none")
    assert found.iono == "doppler"
    assert not re.search("antenna height|Doppler", "".join(found.warnings))


def test_a_log_comes_through_a_pipe():
    class Pipe(io.BytesIO):
        def seek(self, *_):
            raise OSError

    assert spp.solve(Pipe(CLEAN.encode()), stream(orbits(GPS))).solved == GPS.count


@pytest.mark.parametrize(
    "spoil",
    [
        lambda line: line[:70] + "\n",
        lambda line: line[30:],
        lambda line: "Rew" + line[3:],
        lambda line: "Fix,gps,-22" + line,
        lambda line: line.replace(",0.25,", ",0,25,"),
        lambda line: line.replace(",0.25,", ",1e999999999,"),
        lambda line: line.replace(",-1388", ",-9388"),
        lambda line: re.sub(r",12,[\d.]+,", ",12,NaN,", line),
    ],
)
def test_damaged_rows_are_counted_and_the_first_is_located(spoil):
    lines = CLEAN.splitlines(True)
    places = [lines.index(android.line(rows[2])) for rows in epochs()]
    for place in places:
        lines[place] = spoil(lines[place])
    expected = f"file1, line {places[0] + 1}: a damaged or cut row is skipped (6 times)"
    assert assert_whole("".join(lines), lost=1) == expected


@pytest.mark.parametrize("version", android.COLUMNS)
def test_half_a_number_of_a_cut_last_line_is_never_used(version):
    log = android.log(epochs()[:1], version)
    for cut in range(2, len(log.splitlines()[-1]), 13):
        (fix,), warnings = run(log[:-cut], count=1, mask=0, within_m=1)
        assert fix.satellites == len(epochs()[0]) - ("cut row" in warnings)


def test_without_a_navigation_file_the_one_for_that_day_is_named():
    message = refusal(CLEAN)
    assert message.index("BRDC00IGS_R_20240100000_01D_MN.rnx") < message.index("brdc0100.24n")
    assert re.search(r"https://\S+/2024/", message)
    assert "brdc0100.24n" in refusal(CLEAN, nav(GPS.but(start=GPS.start + timedelta(9))))


def test_a_log_with_nothing_usable_says_why():
    assert "log GNSS measurements" in refusal(android.log([[], []]), orbits(GPS))
    assert "no column State" in refusal(replaced(CLEAN, ",State,", ",Stat,"), orbits(GPS))
    assert "it has only GPS" in refusal(CLEAN, orbits(GPS), systems="E")


@pytest.mark.parametrize(
    "tail, words", [("Raw," + "1" * 10**6, "longer than"), ("Raw,1\n" * 10**5, "no usable data")]
)
def test_endless_junk_is_refused(tail, words):
    assert words in refusal(gzip.compress((CLEAN + tail).encode()), orbits(GPS))


# Boards and copies


def test_short_floats_give_the_same_position(tmp_path, capsys):
    short = float32.load()
    for log, scene, iono in [
        (changed(HARMLESS["exponents"], WALK), WALK, "auto"),
        (android.log(epochs(ALL, second=True), "csv"), ALL, "dual"),
    ]:
        words = [*map(str, written(tmp_path, log, orbits(scene))), "--format=json", "--iono", iono]
        assert short.main(words) == 0
        found, wanted = (
            json.loads(t)["xyz"] for t in (capsys.readouterr().out, command(*words).out)
        )
        assert math.dist(found, wanted) < 0.01


def test_micropython_reads_a_log_only_with_the_part(tmp_path):
    words = *written(tmp_path, CLEAN, orbits(GPS)), "--iono=none", "--tropo=none", "--format=json"
    micropython.compiled(tmp_path, "")
    assert "--keep android" in micropython.command(tmp_path, *words).err
    (tmp_path / "spp.mpy").unlink()
    micropython.compiled(tmp_path, "android")
    assert math.dist(json.loads(micropython.command(tmp_path, *words).out)["xyz"], GPS.xyz) < 0.5


def test_a_copy_without_the_part_names_it(tmp_path):
    micropython.compiled(tmp_path, "none")
    done = micropython.command(tmp_path, *written(tmp_path, CLEAN, orbits(GPS)))
    assert "--keep android" in done.err


# Fuzzing

EXTREMES = ["", "0", "-1", "NaN", "Infinity", "4.9E-324", "9e11", "-9e11", "1e19", "9" * 30, "é"]


def fuzzed(seed):
    """Return a log with damaged bytes, or with extreme values in some fields."""
    draw = random.Random(seed)
    found, version = epochs(GPS.but(systems="GR"), second=True)[:3], draw.choice(["1.4", "csv"])
    if seed % 2:
        return damage.damaged(android.log(found, version), draw)
    for _ in range(draw.choice([1, 2, 8])):
        rows = draw.choice(found)
        name = draw.choice(sorted(set(rows[0]) - {"CarrierFrequencyHz"}))
        for row in draw.sample(rows, draw.choice([1, len(rows)])):
            row[name] = draw.choice(EXTREMES)
    return android.log(found, version)


def survive(seed, folder):
    files = written(folder, fuzzed(seed), orbits(GPS.but(systems="GR")))
    done = command(*files, "--format", "json", "--iono", "dual" if seed % 5 == 0 else "auto")
    assert done.status in (0, 1) and not re.search(r"(?i)\b(nan|inf|infinity)\b", done.out), seed


def test_damage_gives_a_position_or_an_error(tmp_path):
    for seed in range(120):
        start = time.process_time()
        survive(seed, tmp_path)
        assert time.process_time() - start < 2, seed


def test_memory_does_not_grow_with_an_endless_epoch():
    def peak_bytes(count):
        log = stream(CLEAN + android.line(epochs()[-1][0]) * count)
        tracemalloc.start()
        try:
            spp.solve(log, stream(orbits(GPS)))
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak_bytes(3000) < peak_bytes(500) + 100_000
