"""Limits, and files that are damaged at random: a result or an spp.Error, and nothing else."""

import gzip
import math
import tracemalloc

import pytest
import rinex
from damage import corpus, damaged, survive
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from support import PERFECT, epochs_of, fixes, nav, obs, refusal, replaced, solve, streams

import spp

HEAD = rinex.observation_header(PERFECT)
END = rinex.label("", "END OF HEADER")


def nested(raw, depth):
    return nested(gzip.compress(raw), depth - 1) if depth else raw


def crowded(version):
    when, _ = epochs_of(PERFECT)[0]
    row = [2e7] * 5
    return obs(
        version=version, epochs=[(when, {f"{k}{i:02d}": row for k in "GERC" for i in range(99)})]
    )


def many_types():
    lines = rinex.label("       " + "C5Q " * 13, "SYS / # / OBS TYPES") * 20
    return replaced(obs(), END, lines + END)


@pytest.mark.parametrize(
    "make, said",
    [
        (lambda: gzip.compress(HEAD.encode() + b"9" * 50_000_000, 1), "longer than 8192 bytes"),
        (lambda: gzip.compress(HEAD.encode() + b"\r" * 50_000_000, 1), "longer than 8192 bytes"),
        (lambda: gzip.compress(HEAD.encode() + b"\n" * 50_000_000, 1), "in 10000 lines"),
        (lambda: HEAD.replace(END, rinex.label("", "COMMENT") * 20000), "in 10000 lines"),
        (lambda: HEAD + "junk\n" * 50000, "in 10000 lines"),
        (lambda: nested(obs().encode(), 6), "more than 4 times"),
        (lambda: crowded(2.11), "more than 300 satellites"),
        (lambda: crowded(3.04), "more than 300 satellites"),
        (many_types, "more than 200 observation types"),
    ],
)
def test_past_a_limit_it_refuses_in_bounded_memory(make, said):
    content, orbits = make(), nav()
    tracemalloc.start()
    message = refusal(content, orbits)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert message.startswith("file1") and said in message
    assert peak < 8e6


@pytest.mark.parametrize("word", ["nan", "inf", "-inf", "1e308"])
def test_what_is_not_a_number_never_reaches_a_result(word):
    value = f"{next(iter(epochs_of(PERFECT)[0][1].values()))[0]:14.3f}"
    found = solve(replaced(obs(), value, word.rjust(14)), nav(), iono="none", tropo="none")
    assert math.dist(found.xyz, PERFECT.xyz) < 0.005 and "damaged" in found.warnings[0]


@pytest.mark.parametrize("iono", ["carrier", "slab"])
def test_ten_times_the_epochs_take_no_more_memory(iono):
    def peak(count):
        scene = PERFECT.but(count=count, interval_s=7200 / count)
        sources = streams([obs(scene), nav(scene)])
        tracemalloc.start()
        assert spp.solve(*sources, iono=iono).solved == count
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used

    assert peak(2400) < peak(240) + 250_000  # less than one tuple of floats for each epoch


@pytest.mark.parametrize("kind", sorted(corpus()))
@settings(max_examples=60, derandomize=True, deadline=None, database=None, phases=[Phase.generate])
@given(draw=st.randoms(use_true_random=False))
def test_damage_gives_a_result_or_an_error(kind, draw):
    make_files, options = corpus()[kind]
    first, *others = make_files()
    survive([damaged(first, draw), *others], options)


def test_the_damage_tests_start_from_files_that_solve():
    for make_files, options in corpus().values():
        assert len(fixes(*make_files(), **options)) == 12
