"""Compact RINEX, value for value against crx2rnx."""

import random

import pytest
import rinex
import stations
from support import PERFECT, VACUUM, epochs_of, library, nav, obs, solve, stream

import spp


def values(source):
    """Yield all that spp can read of each epoch."""
    with spp._FileInputs(spp._Options({}), [source]).files[0].open() as reader:
        for epoch in reader.messages():
            yield *epoch[:3], {**vars(epoch.setup), "file": ""}, epoch.fault


def assert_same(compact, plain):
    count = 0
    theirs = values(plain)
    for ours in values(compact):
        assert ours == next(theirs)
        count += len(ours[2])
    assert count and next(theirs, None) is None


def assert_round_trip(text):
    hatanaka = library("hatanaka")
    compact = hatanaka.rnx2crx(text.encode())
    assert_same(stream(compact), stream(hatanaka.crx2rnx(compact)))


@pytest.mark.parametrize("version", [2.11, 3.04])
def test_satellites_blanks_and_flags_that_come_and_go(version):
    scene, draw = PERFECT.but(count=60, systems="G" if version < 3 else "GEC"), random.Random(7)
    epochs = epochs_of(scene)
    for _, seen in epochs:
        for name in list(seen):
            seen[name] = [draw.choice([None, (v, "1"), (v, "4"), *[v] * 9]) for v in seen[name]]
            if draw.random() < 0.1:
                del seen[name]
    assert_round_trip(obs(scene, version, epochs))


@pytest.mark.parametrize("version", [2.11, 3.04])
def test_events_and_a_receiver_clock(version):
    lines = obs(version=version).splitlines()
    starts = [i for i, line in enumerate(lines) if line.startswith(("> ", " 24 "))]
    for i in starts[2:9]:
        lines[i] = (
            f"{lines[i]:68}{i * 1e-6:12.9f}" if version < 3 else f"{lines[i]:41}{i * 1e-6:15.12f}"
        )
    event = (">" + " " * 30 if version > 3 else " " * 28) + "4  1"
    slips = rinex.epoch_text(PERFECT.start, {"G05": [7, 7]}, version, flag=6)
    lines.insert(starts[10], slips.rstrip())
    lines.insert(starts[5], event + "\n" + rinex.antenna_line(0, 0, 2).rstrip())
    assert_round_trip("\n".join(lines) + "\n")


@pytest.mark.parametrize("order", range(1, 6))
def test_any_order_of_differences(order):
    hatanaka = library("hatanaka")
    epochs = [
        (when, {"G01": [2e7 + i**5 * 1.001]}) for i, (when, _) in enumerate(epochs_of(PERFECT))
    ]
    lines = hatanaka.rnx2crx(obs(epochs=epochs).encode()).decode().split("\n")
    series = [round(row["G01"][0] * 1000) for _, row in epochs]
    for done in range(order):
        series[done + 1 :] = [b - a for a, b in zip(series[done:], series[done + 1 :])]
    first = next(i for i, line in enumerate(lines) if line.startswith("3&"))
    lines[first::3] = [f"{order}&{series[0]}     " + "&" * 10, *map(str, series[1:])]
    compact = "\n".join(lines).encode()
    assert_same(stream(compact), stream(hatanaka.crx2rnx(compact)))


def test_a_cut_or_damaged_file_gives_no_wrong_value():
    compact = library("hatanaka").rnx2crx(obs().encode())
    lines = compact.split(b"\n")
    lines[-20] = b"x" + lines[-20]
    for content in [compact[:-cut] for cut in range(2, 60, 3)] + [b"\n".join(lines)]:
        found = solve(content, nav(), iono="none", tropo="none")
        assert found.solved >= 11 and max(found.scatter_xyz) < 0.005 and found.warnings


def test_joined_files_and_blank_last_lines():
    pack, epochs = library("hatanaka").rnx2crx, epochs_of(PERFECT)
    joined = pack(obs(epochs=epochs[:6]).encode()) + pack(obs(epochs=epochs[6:]).encode())
    found = solve(joined + b"\n\n\x1a", nav(), **VACUUM)
    assert (found.epochs, found.xyz, found.warnings) == (12, solve(obs(), nav(), **VACUUM).xyz, [])


@pytest.mark.parametrize(
    "name",
    ["ACOR00ESP_R_20213550000_01D_30S_MO.crx", "AJAC3550.21D", "DUTH0630.22D", "KOSG0010.95D"]
    + ["VLNS0010.22D", "aopr0010.17d", "delf0010.21d", "zegv0010.21d"],
)
def test_published_pairs(name):
    twin = name[:-3] + "rnx" if name[-1] == "x" else name[:-1] + {"D": "O", "d": "o"}[name[-1]]
    assert_same(stations.folder("formats") / name, stations.folder("formats") / twin)


@pytest.mark.parametrize(
    "name",
    ["bele_2024_010/BELE00BRA_R_20240100000_01D_30S_MO.crx.gz", "bele_2024_010/bele0100.24d.gz"]
    + ["esbc_2020_177/ESBC00DNK_R_20201770000_01D_30S_MO.crx.gz"],
)
def test_whole_real_days(name):
    folder, file = name.split("/")
    path = stations.folder(folder) / file
    assert_same(path, stations.plain_copy(path))
