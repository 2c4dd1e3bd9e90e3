"""Damages files at random. `python tests/damage.py SECONDS [SEED]` fuzzes spp with them."""

import functools
import gzip
import random
import re
import sys
import time
from datetime import datetime
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

import rinex
import simulator
from support import library, nav, obs, streams, zipped

import spp

SCENE = simulator.NOISY.but(systems="GEC", interval_s=120)
GPS = SCENE.but(systems="G")
WORDS = [b"nan", b"inf", b"1e99", b"-", b"0", b"9999999", b"\n", b" ", b"&", b">", b"\xff", b"."]


@functools.lru_cache(maxsize=None)
def corpus():
    """Return by kind: a maker of files, of which the first is to be damaged, and options."""

    def compact(text):
        return library("hatanaka").rnx2crx(text.encode())

    def sp3():
        return rinex.sp3(simulator.precise(GPS))

    def maps():
        return rinex.ionex(datetime(2024, 1, 10, 14), simulator.tropical_tecu, 2, lons=(-120, 30))

    makers = {
        "RINEX 2": (lambda: [obs(GPS, 2.11), nav(GPS)], {"compare": True}),
        "RINEX 3": (lambda: [obs(SCENE), nav(SCENE)], {"window": 600, "reference": "header"}),
        "Hatanaka 1": (lambda: [compact(obs(GPS, 2.11)), nav(GPS)], {"iono": "dual"}),
        "Hatanaka 3": (lambda: [compact(obs(SCENE)), nav(SCENE)], {}),
        "gzip": (lambda: [gzip.compress(obs(GPS).encode(), mtime=0), nav(GPS)], {}),
        "compress": (lambda: [library("ncompress").compress(obs(GPS).encode()), nav(GPS)], {}),
        "zip": (lambda: [zipped(obs(GPS).encode()), nav(GPS)], {}),
        "navigation 2": (lambda: [nav(GPS, 2.11), obs(GPS)], {}),
        "navigation 4": (lambda: [nav(SCENE, 4.0), obs(SCENE)], {"tropo": "saastamoinen"}),
        "SP3": (lambda: [sp3(), obs(GPS), nav(GPS)], {"mapping": "herring"}),
        "clocks": (lambda: [rinex.clocks(simulator.precise(GPS, 300, 300)), sp3(), obs(GPS)], {}),
        "IONEX": (lambda: [maps(), obs(GPS), nav(GPS)], {"iono": "ionex"}),
    }
    return {kind: (functools.lru_cache(make), options) for kind, (make, options) in makers.items()}


def damaged(content, draw):
    raw = bytearray(content.encode() if isinstance(content, str) else content)
    for _ in range(draw.choice([1, 1, 3, 20])):
        at = draw.randint(0, min(len(raw), draw.choice([100, 1500, 10**9])))
        word, how = draw.choice(WORDS + [b"%d" % draw.randrange(10)] * 8), draw.randrange(12)
        if how == 0:
            del raw[at:]
        elif how == 1:
            del raw[at : at + draw.randrange(200)]
        elif how == 2:
            raw[at:at] = raw[max(at - draw.randrange(200), 0) : at]
        elif how == 3:
            raw[at : at + 1] = [draw.randrange(256)]
        else:
            raw[at : at + len(word) * (how > 4)] = word
    return bytes(raw)


def survive(contents, options):
    """Write every kind of output, and require finite numbers or an spp.Error."""
    for form in "json", "csv", "html":
        parts = []
        try:
            inputs, kind = (
                spp._FileInputs(spp._Options(options), streams(contents)),
                spp._FORMATS[form],
            )
            output = spp._Output(inputs, [("-", kind)])
            output.write([kind(output.run, parts.append)])
        except spp.Error as error:
            assert str(error)
            return
        assert not re.search(r"[ ,\[ML]-?(nan|inf)[ ,\]}h\n]", "".join(parts).split("</pre>")[-1])


def fuzz(seconds, seed):
    end, first = time.time() + seconds, seed
    while time.time() < end:
        draw = random.Random(seed)
        kind = draw.choice(sorted(corpus()))
        make_files, options = corpus()[kind]
        victim, *others = make_files()
        try:
            survive([damaged(victim, draw), *others], options)
        except Exception as error:
            print(f"seed {seed}, {kind}: {error!r}", flush=True)
        seed += 1
    print(seed - first, "files tried")


if __name__ == "__main__":
    fuzz(float(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 0)
