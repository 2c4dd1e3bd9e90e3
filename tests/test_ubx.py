"""Raw u-blox logs in files: what they hold, and what can be wrong with them."""

import functools
import gzip
import math
import random
import struct
import subprocess
import sys
from collections import Counter
from datetime import datetime

import float32
import micropython
import pytest
import rinex
import simulator
import ubx
from support import (
    ROOT,
    VACUUM,
    assert_exact,
    command,
    fixes,
    nav,
    obs,
    refusal,
    solve,
    stream,
    written,
)

import spp

SCENE = ubx.Scene(count=64, interval_s=1)
LONGER = SCENE.but(count=86)  # it has the page with the ionosphere and the leap seconds
ALL = SCENE.but(systems="GECJ")
CONVERTED = (ROOT.parent / "shared/data").glob("*/rover.obs.gz")  # by convbin, from a log beside it
REAL = sorted(log for path in CONVERTED if (log := path.with_name("rover.ubx.gz")).exists())
RTCM = bytes.fromhex("d300133ed7d30202980edeef34b4bd62ac0941986f33360b98")  # message 1005
OTHERS = ubx.NMEA + RTCM + ubx.frame(7, bytes(92), group=1) + ubx.frame(0x32, bytes(8))


@functools.lru_cache(maxsize=None)
def _epochs(scene, dual):
    return ubx.epochs(scene, dual)


def epochs_of(scene=SCENE, dual=False):
    """Return a copy of a scene's epochs that a test may change."""
    return [e._replace(signals=[*e.signals], pages=[*e.pages]) for e in _epochs(scene, dual)]


def log_of(scene=SCENE, **more):
    return ubx.log(epochs_of(scene), **more)


def with_pages(epochs, change):
    """Return a log in which each page is replaced by the list that a function makes of it."""
    return ubx.log([e._replace(pages=[q for p in e.pages for q in change(p)]) for e in epochs])


def subframe(page):
    return page.words[1] >> 8 & 7


def read(content, wanted):
    """Return what a function takes from a file's reader, and the warnings."""
    inputs = spp._FileInputs(spp._Options({}), [stream(content)])
    with inputs.files[0].open() as reader:
        return list(wanted(reader)), inputs.warnings.lines()


def read_epochs(content):
    return read(content, lambda reader: reader.messages())[0]


def read_navigation(content):
    return read(content, lambda reader: reader.navigation(lambda *place: True))


def read_records(content):
    messages, _ = read_navigation(content)
    return {(r.satellite, r.toe): r for r in messages if isinstance(r, spp._Ephemeris)}


def flagged(epochs, flag, name):
    return [i for i, epoch in enumerate(epochs) if getattr(epoch.observations[name], flag)]


# What a log holds


@pytest.mark.parametrize("systems", ["G", "E", "C", "GJ", "GECJ"])
def test_a_log_alone_gives_the_mark_from_its_first_epoch(systems):
    assert_exact(log_of(ALL), scene=ALL, systems=systems)
    assert solve(log_of(ALL), systems=systems).systems == systems


def test_the_old_messages():
    assert_exact(log_of(old=True), scene=SCENE)


def test_glonass_is_as_good_as_its_rounded_orbits():
    scene = SCENE.but(systems="R")
    found = solve(log_of(scene), **VACUUM)
    assert found.solved == 64 and math.dist(found.xyz, scene.xyz) < 2
    assert max(math.hypot(*fix.velocity) for fix in fixes(log_of(scene), **VACUUM)) < 0.01


@pytest.mark.parametrize("name", ["C03", "C60"])
def test_a_geostationary_satellites_message(name):
    record = simulator.Satellite("C", 0, int(SCENE.start_s)).record(14)
    epochs = epochs_of()
    for satellite in name, "C20":  # the same numbers in D2 and in D1
        epochs[1].pages.extend(ubx.pages(satellite, record, SCENE.start_s, SCENE.start_s + 60))
    records = {key[0]: record for key, record in read_records(ubx.log(epochs)).items()}
    assert records[name][1:] == records["C20"][1:]


@pytest.mark.parametrize("start", [(2024, 1, 13, 23, 59, 20), (2019, 4, 6, 23, 59, 20)])
def test_the_end_of_a_week_and_of_1024(start):
    scene = ALL.but(start=datetime(*start), count=100)
    assert_exact(log_of(scene), scene=scene, within_m=0.2)


@pytest.mark.parametrize("old", [False, True])
def test_doppler_shifts_give_the_velocity(old):
    last = fixes(log_of(SCENE.but(velocity_m_s=(3, -4, 1)), old=old), **VACUUM)[-1]
    assert last.velocity == pytest.approx((3, -4, 1), abs=0.01)


@pytest.mark.parametrize("old", [False, True])
def test_each_measurement(old):
    sent, read = epochs_of()[5], read_epochs(log_of(old=old))[5]
    assert set(read.observations) == {signal.satellite for signal in sent.signals}
    for signal in sent.signals:
        seen = read.observations[signal.satellite]
        assert (seen.pseudorange_m, seen.cn0_db) == (signal.code_m, signal.strength)
        assert seen.carrier_m == pytest.approx(signal.cycles * 0.190293672798365, abs=1e-5)


@pytest.mark.parametrize("systems", "GEC")
def test_second_frequencies_serve_dual_and_are_not_taken_for_the_first(systems):
    scene = SCENE.but(systems=systems, ionosphere=simulator.tropical_ionosphere)
    epochs = epochs_of(scene, dual=True)
    for epoch in epochs[::2]:
        epoch.signals.reverse()
    assert_exact(ubx.log(epochs), scene=scene, iono="dual", within_m=0.02)
    assert solve(ubx.log(epochs), **VACUUM).xyz == pytest.approx(solve(log_of(scene), **VACUUM).xyz)
    assert "no second frequency" in refusal(log_of(scene), iono="dual")


@pytest.mark.parametrize("old", [False, True])
def test_klobuchars_values(old):
    records, _ = read_navigation(log_of(LONGER, old=old))
    (values,) = [record.values for record in records if isinstance(record, spp._Klobuchar)]
    assert values == pytest.approx(simulator.ALPHAS + simulator.BETAS, rel=0.001)


def test_a_log_too_short_for_klobuchars_page_says_so():
    assert "Klobuchar" in " ".join(solve(log_of()).warnings)
    assert "Klobuchar" not in " ".join(solve(log_of(LONGER)).warnings)


@pytest.mark.parametrize("old", [False, True])
def test_a_leap_second_that_spp_does_not_know_of(monkeypatch, old):
    monkeypatch.setattr(ubx, "LEAP_S", 19)
    epochs = [epoch._replace(leap_s=19) for epoch in ubx.epochs(LONGER)]
    assert fixes(ubx.log(epochs, old), **VACUUM)[-1].utc[0] == SCENE.start_s + 85 - 19


def test_glonass_after_a_leap_second_that_spp_does_not_know_of(monkeypatch):
    monkeypatch.setattr(ubx, "LEAP_S", 19)
    scene = SCENE.but(systems="R")
    log = ubx.log([epoch._replace(leap_s=19) for epoch in ubx.epochs(scene)])
    assert math.dist(solve(log, **VACUUM).xyz, scene.xyz) < 2


# Validity, lock and half cycles


@pytest.mark.parametrize("old", [False, True])
def test_what_is_marked_invalid_is_not_used(old):
    epochs = epochs_of()
    first, second = epochs[9].signals[:2]
    epochs[9].signals[:2] = first._replace(status=0), second._replace(status=ubx.CODE_VALID)
    seen = read_epochs(ubx.log(epochs, old))[9].observations
    assert first.satellite not in seen
    assert seen[second.satellite].pseudorange_m and seen[second.satellite].carrier_m is None


def test_a_carrier_that_the_receiver_calls_noisy_is_not_used():
    epochs = epochs_of()
    epochs[9].signals[0] = noisy = epochs[9].signals[0]._replace(carrier_sigma=9)
    assert read_epochs(ubx.log(epochs))[9].observations[noisy.satellite].carrier_m is None


@pytest.mark.parametrize("sigma, is_used", [(9, True), (14, True), (15, False)])
def test_a_two_frequency_receivers_carrier_is_used_unless_its_sigma_is_invalid(sigma, is_used):
    epochs = epochs_of(dual=True)
    epochs[9].signals[0] = noisy = epochs[9].signals[0]._replace(carrier_sigma=sigma)
    seen = read_epochs(ubx.log(epochs))[9].observations[noisy.satellite]
    assert (seen.carrier_m is not None) == is_used


def test_a_lock_time_that_restarts_is_a_slip_even_across_a_gap():
    epochs = epochs_of()
    for i, epoch in enumerate(epochs):
        since = 0 if i < 3 else 2.6 if i < 20 else 10.5  # the second restart is in the gap
        epoch.signals[0] = signal = epoch.signals[0]._replace(lock_ms=round((i - since) * 1000))
    del epochs[10:30]
    read = read_epochs(ubx.log(epochs))
    assert flagged(read, "slipped", signal.satellite) == [0, 3, 10]
    assert flagged(read, "slipped", epoch.signals[1].satellite) == [0]


def test_a_lock_time_that_stops_counting_is_no_slip():
    read = read_epochs(log_of(SCENE.but(interval_s=90, count=4)))
    assert not any(seen.slipped for epoch in read[1:] for seen in epoch.observations.values())


def test_half_cycles():
    epochs, valid = epochs_of(), ubx.CODE_VALID | ubx.CARRIER_VALID
    for i, epoch in enumerate(epochs):
        status = valid if i < 5 else valid | ubx.HALF_CYCLE_KNOWN | ubx.HALF_CYCLE_TAKEN
        epoch.signals[0] = signal = epoch.signals[0]._replace(status=status)
    for old in True, False:
        read = read_epochs(ubx.log(epochs, old))
        assert flagged(read, "half_cycle", signal.satellite) == [0, 1, 2, 3, 4]
    assert flagged(read, "slipped", signal.satellite) == [0, 5]


# Pages


def test_subframes_of_two_issues_make_no_record():
    satellite = SCENE.satellites()[0]
    start_s = SCENE.start_s
    old, new = (ubx.pages("G01", satellite.record(t), start_s, start_s + 18) for t in (3600, 7200))
    for pages, count in (old[:2] + new[2:], 0), (new[:1] + old[1:], 0), (old[:2] + new[::-1], 1):
        assert len(read_records(ubx.log([epochs_of()[0]._replace(pages=pages)]))) == count


@pytest.mark.parametrize("systems", "GECR")
def test_lost_pages_never_make_a_wrong_record(systems):
    """The records change in mid-log, and each page has an even chance."""
    start = datetime(2024, 1, 10, 14, 58, 30)
    epochs = epochs_of(SCENE.but(systems=systems, start=start, count=13, interval_s=15))
    whole, draw, count = read_records(ubx.log(epochs)), random.Random(1), 0
    for _ in range(3):
        lossy = read_records(with_pages(epochs, lambda page: [page] * (draw.random() < 0.6)))
        assert all(record.elements == whole[key].elements for key, record in lossy.items())
        count += len(lossy)
    assert count > 8


@pytest.mark.parametrize("systems", "GECR")
def test_a_wrong_bit_under_a_good_checksum_fails_the_parity(systems):
    def flipped(page):
        return [page._replace(words=[*page.words[:2], page.words[2] ^ 1 << 20, *page.words[3:]])]

    messages, warnings = read_navigation(with_pages(epochs_of(SCENE.but(systems=systems)), flipped))
    assert messages == [] and "fails its parity check" in warnings[0]


def test_other_signals_messages_are_no_damage():
    draw = random.Random(1)

    def with_others(page):
        """Add CNAV on L2C, F/NAV on E5a or B-CNAV1 on B1C, each with its true first bits."""
        signal, count, first = {"E": (3, 8, 4), "C": (6, 9, 0)}.get(page.satellite[0], (4, 10, 139))
        words = [first << 24 | draw.getrandbits(24), *map(draw.getrandbits, [32] * (count - 1))]
        return [page, ubx.Page(page.satellite, words, signal)]

    assert "skipped" not in assert_exact(with_pages(epochs_of(ALL), with_others), scene=ALL)


@pytest.mark.parametrize("name, health", [("G01", 1), ("E01", 1), ("E01", 2), ("C11", 1)])
def test_health(name, health):
    record = simulator.Satellite(name[0], 0, int(SCENE.start_s)).record(0)
    for bits in 0, health:
        record[24] = bits
        pages = ubx.pages(name, record, SCENE.start_s, SCENE.start_s + 60)
        (read,) = read_records(ubx.log([epochs_of()[0]._replace(pages=pages)])).values()
        assert read.healthy == (not bits)


def test_a_record_of_zeros_is_no_orbit():
    epochs = epochs_of()
    epochs[0].pages.extend(ubx.pages("G32", [0] * 29, SCENE.start_s, SCENE.start_s + 30))
    assert "describes no orbit" in assert_exact(ubx.log(epochs), scene=SCENE)


# Files beside it, and what is missing


def test_a_navigation_or_sp3_file_serves_a_log_without_orbits():
    bare = with_pages(epochs_of(), lambda page: [])
    said = refusal(bare)
    assert "RXM-SFRBX" in said and "brdc0100.24n" in said
    assert_exact(bare, nav(SCENE), scene=SCENE)
    sp3 = rinex.sp3(simulator.precise(SCENE))
    ours, theirs = solve(sp3, bare, **VACUUM), solve(sp3, obs(SCENE), **VACUUM)
    assert ours.orbits == "precise" and math.dist(ours.xyz, theirs.xyz) < 0.01


def test_a_navigation_file_adds_to_the_logs_orbits():
    log = with_pages(epochs_of(ALL), lambda page: [page] * (page.satellite[0] != "G"))
    assert solve(log, nav(SCENE)).systems == "GECJ"


def test_a_log_in_two_files_in_any_order():
    epochs = epochs_of()
    assert_exact(ubx.log(epochs[40:]), ubx.log(epochs[:40]), scene=SCENE)


@pytest.mark.parametrize("content", [ubx.NMEA * 50, OTHERS * 50, ubx.Page("G01", [0]).sfrbx() * 9])
def test_a_log_without_raw_messages_says_which_to_switch_on(content):
    said = refusal(content)
    assert "RXM-RAWX and RXM-SFRBX" in said and "only some receivers" in said


def test_such_a_log_does_not_spoil_the_files_beside_it():
    assert "RXM-RAWX" in assert_exact(obs(SCENE), nav(SCENE), OTHERS * 50, scene=SCENE)


@pytest.mark.parametrize("old", [False, True])
def test_epochs_before_the_week_is_known(old):
    epochs = epochs_of()
    epochs[:4] = [epoch._replace(week=0, second=i) for i, epoch in enumerate(epochs[:4])]
    said = assert_exact(ubx.log(epochs, old), scene=SCENE, solved=60)
    assert "before the receiver knew the week is skipped (4 times)" in said
    assert "knew the week" in refusal(ubx.log(epochs[:4], old))


# Damage


@pytest.mark.parametrize("old", [False, True])
def test_other_messages_between_and_a_start_in_mid_message(old):
    log = log_of(old=old, between=OTHERS)[21:]
    assert "skipped" not in assert_exact(log, scene=SCENE, solved=63)


def test_damaged_messages_are_counted_and_cost_only_themselves():
    parts = [ubx.log([epoch]) for epoch in epochs_of()]
    parts[1] = parts[1][:100] + parts[1][130:]  # the next frame begins within its length
    parts[2] = parts[2][:5] + b"\xff" + parts[2][6:]  # its length lies
    parts[3] = parts[3][:30] + bytes([parts[3][30] ^ 1]) + parts[3][31:]
    parts[4] = parts[4][:30] + parts[4][31:29:-1] + parts[4][32:]  # only the second sum shows it
    said = assert_exact(b"".join(parts), scene=SCENE, solved=60)
    assert "a damaged or cut message is skipped (4 times)" in said


@pytest.mark.parametrize("kept", [5, 17, 100, -1])
def test_a_log_that_is_cut_short(kept):
    epochs = epochs_of()
    log = ubx.log(epochs[:-1]) + epochs[-1].rawx()[:kept]
    assert "cut" in assert_exact(log, scene=SCENE, solved=63)


@pytest.mark.parametrize("value", [math.nan, math.inf, 1e300])
def test_numbers_that_are_none(value):
    epochs = epochs_of()
    for epoch, field in zip(epochs, ["code_m", "cycles", "doppler_hz"]):
        epoch.signals[0] = epoch.signals[0]._replace(
            **{field: min(value, 1e30) if field == "doppler_hz" else value}
        )
    epochs[3] = epochs[3]._replace(second=value)
    for module in spp, short_floats():
        found = module.solve(stream(ubx.log(epochs[:32])), **VACUUM, compare=True)
        assert found.unsolved == {"damaged": 3} and found.epochs == 31
        assert "a damaged or cut message" in " ".join(found.warnings)


def test_an_endless_file_without_raw_messages_is_given_up():
    filler = gzip.compress(ubx.NMEA * 600_000, 1)
    assert "RXM-RAWX" in refusal(filler + gzip.compress(log_of()))
    assert "the rest is skipped" in assert_exact(gzip.compress(log_of()) + filler, scene=SCENE)


def mutated(frames, draw):
    """Return a log with damage, of which most is hidden under good checksums."""
    frames, rate = list(frames), draw.choice([0.01, 0.1, 0.5])
    for i, frame in enumerate(frames):
        if draw.random() < rate:
            payload = bytearray(frame[6:-2])
            at, how = (
                draw.randrange(draw.choice([min(16, len(payload)), len(payload)])),
                draw.random(),
            )
            if how < 0.6:
                payload[at] = draw.choice([0, 255, draw.randrange(256), payload[at] ^ 1])
            elif how < 0.7:
                number = draw.choice([0, -1, math.nan, 1e-310, 9e11, -9e11, 604800])
                payload[at // 8 * 8 : at // 8 * 8 + 8] = struct.pack("<d", number)
            frames[i] = ubx.frame(frame[3], bytes(payload))
            if how > 0.7:
                frames[i] = draw.choice([frame[:at], frame[at:], frame * 2, draw.choice(frames)])
    return b"".join(frames)


def fuzz(seed):
    """Require sound numbers or an spp.Error of one damaged log, and say which it was."""
    draw = random.Random(seed)
    old = draw.random() < 0.25
    epochs = epochs_of(SCENE.but(systems="G" if old else "GECJR"), dual=not old)
    frames = [page.sfrb() if old else page.sfrbx() for e in epochs[:46] for page in e.pages]
    frames += [epoch.raw() if old else epoch.rawx() for epoch in epochs[46:58]]
    log = stream(mutated(frames, draw))
    if draw.random() < 0.3:
        log.seek = pipe_seek
    try:
        found = spp.solve(log, iono=draw.choice(["auto", "auto", "none", "dual"]), tropo="none")
    except spp.Error:
        return "refused"
    assert all(map(math.isfinite, [*found.xyz, *found.scatter_xyz, *found.radius95.values()]))
    return "solved"


def pipe_seek(*place):
    raise OSError


def test_seeded_damage_gives_a_result_or_an_error():
    assert Counter(map(fuzz, range(60)))["solved"] > 30


# Packing, short floats and MicroPython

short_floats = functools.lru_cache(maxsize=None)(float32.load)


def test_a_packed_log():
    packed = gzip.compress(log_of())
    assert_exact(packed, scene=SCENE)
    found = solve(packed[:-300], **VACUUM)
    assert 50 < found.solved < 64 and "cut" in " ".join(found.warnings)


@pytest.mark.parametrize("systems, old", [("G", True), ("GECJR", False)])
def test_short_floats(systems, old):
    """Late in the week, a short float's steps are 1/16 s, and the tags are not whole."""
    scene = SCENE.but(systems=systems, start=datetime(2024, 1, 13, 20, 0, 0, 996000), count=50)
    log, options = log_of(scene, old=old), {"interval": 10, **VACUUM}
    ours, wanted = list(short_floats().fixes(stream(log), **options)), fixes(log, **options)
    assert [fix.time for fix in ours] == [fix.time for fix in wanted]
    for fix, other in zip(ours, wanted):
        assert fix.satellites == other.satellites
        assert math.dist([float(repr(x)) for x in fix.xyz], other.xyz) < 0.01


def test_micropython_reads_a_packed_log(tmp_path):
    scene = SCENE.but(systems="GECJR")
    (path,) = written(tmp_path, gzip.compress(log_of(scene)))
    done = micropython.script(
        tmp_path, f"import spp; s = spp.solve('{path}', **{VACUUM}); print(s.systems, *s.xyz)"
    )
    systems, *xyz = done.out.split()
    assert systems == "GECJR" and math.dist(map(float, xyz), scene.xyz) < 0.05


# Cut copies


def said_by_copy(folder, parts, log):
    assert command("--keep", parts, "-o", folder / "small.py").status == 0
    words = [sys.executable, folder / "small.py", *written(folder, log)]
    return subprocess.run(words, capture_output=True, text=True).stderr


def test_a_copy_without_the_part_names_it(tmp_path):
    assert "--keep ubx" in said_by_copy(tmp_path, "none", log_of()[7:])


def test_a_copy_without_glonasss_message_names_its_part(tmp_path):
    log = log_of(SCENE.but(systems="GECJR"))
    assert "ubx_more" in said_by_copy(tmp_path, "ubx,glonass", log)
    assert "ubx_more" not in said_by_copy(tmp_path, "ubx", log)


# Real logs


@pytest.mark.parametrize("path", REAL, ids=lambda path: path.parent.name)
def test_a_real_log_holds_what_convbin_found_in_it(path):
    log, observed, broadcast = (
        gzip.decompress(path.with_name(f"rover.{kind}.gz").read_bytes())
        for kind in ("ubx", "obs", "nav")
    )
    ours, theirs = read_records(log), read_records(broadcast)
    assert len(theirs.keys() - ours.keys()) <= 1 < len(theirs)
    for key in ours.keys() & theirs.keys():
        our, their = ([*r.elements, r.delay_s, r.toc, r.healthy] for r in (ours[key], theirs[key]))
        assert our == pytest.approx(their, rel=1e-11, abs=0)
    is_f9 = path.parent.name.startswith(("f9p", "coldstart"))
    epochs = {(epoch.seconds, round(epoch.fraction, 5)): epoch for epoch in read_epochs(log)}
    for their in read_epochs(observed)[::7]:
        our = epochs[their.seconds, round(their.fraction, 5)].observations
        assert our.keys() == their.observations.keys()
        for name, seen in their.observations.items():
            if seen.carrier_m is None and is_f9:  # convbin holds an F9 to an M8's noise limit
                seen = seen._replace(carrier_m=our[name].carrier_m)
            assert our[name][1:5] == pytest.approx(seen[1:5], abs=0.001)
            assert bool(our[name].pair) == bool(seen.pair)
