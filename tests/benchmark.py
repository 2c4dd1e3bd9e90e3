"""Prints the tables of docs/figures.md: `python tests/benchmark.py [TABLE ...]`.

It needs the test tools, the real data, RTKLIB's rnx2rtkp and GNU time.
"""

import functools
import math
import py_compile
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

import logs
import micropython
import rinex
import rtklib
import simulator
import soak
import stations
from support import ROOT, errors_m, nav, program, written

import spp

SCRATCH = Path(tempfile.mkdtemp())
SPANS = {"5 minutes": 300, "1 hour": 3600, "4 hours": 14400}


def table(head, rows):
    print("|", " | ".join(head), "|\n|" + " --- |" * len(head))
    for row in rows:
        cells = [f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in row]
        print("|", " | ".join(cells), "|", flush=True)
    print()


@functools.lru_cache(maxsize=None)
def solved(name, keys=("obs", "nav"), systems="G", window=3600, iono="carrier", **options):
    files = stations.plain(name, *keys)
    return spp.solve(*files, systems=systems, window=window, iono=iono, **options)


def full(windows):
    """Return the windows that hold at least two thirds as many fixes as the fullest."""
    most = max(window["solved"] for window in windows)
    return [window for window in windows if window["solved"] >= most * 2 / 3]


def error_m(name, xyz):
    return math.dist(xyz, stations.station(name)["xyz"])


def hour_m(name, *keys, **options):
    windows = full(solved(name, keys or ("obs", "nav"), **options).windows)
    return statistics.mean(error_m(name, window["xyz"]) for window in windows)


def fix_m(name, iono):
    track = spp.fixes(*stations.plain(name), systems="G", iono=iono)
    return math.sqrt(statistics.mean(error_m(name, fix.xyz) ** 2 for fix in track))


def accuracy():
    ours = {
        "epoch": fix_m,
        "hour": lambda name, iono: hour_m(name, iono=iono),
        "whole": lambda name, iono: error_m(name, solved(name, ("obs", "nav"), iono=iono).xyz),
    }
    for figure, measure in ours.items():
        rows = []
        for name in stations.NAMES:
            peers = [stations.station(name).get(p, {}).get(figure, "") for p in ("rtklib", "glab")]
            rows.append(
                [name, peers[0], measure(name, "klobuchar"), peers[1], measure(name, "carrier")]
            )
        for peer, column in ("RTKLIB", 1), ("gLAB", 3):
            known = [row for row in rows[: len(stations.NAMES)] if row[column]]
            ratios = [statistics.geometric_mean(r[k] / r[column] for r in known) for k in (2, 4)]
            rows.append([f"ratio to {peer}", "", ratios[0], "", ratios[1]])
        table([figure, "RTKLIB", "spp `klobuchar`", "gLAB", "spp `carrier`"], rows)


def products():
    def row(name):
        known = stations.station(name)
        precise = "precise" in known and hour_m(name, "obs", "nav", "precise")
        mixed = "mixed_nav" in known and hour_m(name, "obs", "mixed_nav", systems=None)
        return name, hour_m(name, iono="carrier"), precise or "", mixed or ""

    rows = [row(name) for name in stations.NAMES]
    table(["hour", "GPS", "GPS with SP3", "all systems"], [r for r in rows if r[2] or r[3]])


def frequencies():
    def row(name):
        runs = [
            full(solved(name, window=seconds, iono=iono).windows)
            for seconds in (300, 1200, 3600)
            for iono in ("carrier", "dual-carrier")
        ]
        return [name] + [statistics.mean(error_m(name, w["xyz"]) for w in run) for run in runs]

    rows = [row(name) for name in stations.NAMES]
    rows.append(["geometric mean", *map(statistics.geometric_mean, list(zip(*rows))[1:])])
    spans = "5 min", "20 min", "1 h"
    table(["station", *(f"{span}, {n}" for span in spans for n in ("one", "two"))], rows)


def cheap():
    def row(name):
        files = [stations.plain_copy(path) for path in logs.files(name)]
        tracks = [rtklib.timed_fixes(SCRATCH, files, "GECJR")]
        for iono in "klobuchar", "auto":
            tracks.append([(fix.time, fix.xyz) for fix in spp.fixes(*files, iono=iono)])
        cells = [f"{logs.mean_error_m(name, t):.1f} ({len(t)})" if t else "" for t in tracks]
        return name, *cells, f"{logs.log(name)['chip']:.1f}" if "chip" in logs.log(name) else ""

    table(["log", "RTKLIB", "spp `klobuchar`", "spp", "the phone"], map(row, logs.NAMES))


def thesis():
    printed = {"klobuchar": "6.9 / 12.1", "cosine": "9.0 / 19.0", "pierce": "10.9 / 24.5"}
    printed["slab"] = "14.6 / 27.3"
    means = {}
    for name in [name for name in stations.NAMES if stations.station(name)["low_latitude"]]:
        truth = tuple(stations.station(name)["xyz"])
        for row in solved(name, iono="auto", compare=True, reference=truth).comparison:
            found = [window["deviation"] for window in full(row["windows"])]
            pair = [statistics.mean(d[kind] for d in found) for kind in ("planar", "spatial")]
            means.setdefault((row["iono"], row["fit"] or ""), []).append(pair)
    rows = []
    for (iono, fit), pairs in means.items():
        ours = " / ".join(f"{statistics.mean(column):.1f}" for column in zip(*pairs))
        rows.append([f"`{iono}`", fit, printed.get(iono, "") if fit != "pooled" else "", ours])
    table(["model", "fit", "thesis", "spp"], rows)


def radii():
    def row(iono, label):
        results = []
        for name in stations.NAMES[:-1]:  # the last has under an hour
            found = solved(name, ("obs", "nav"), window=SPANS.get(label, 3600), iono=iono)
            spans = full(found.windows) if label in SPANS else [found._fields]
            truth = stations.station(name)["xyz"]
            results += [(errors_m(s["xyz"], truth), list(s["radius95"].values())) for s in spans]
        cells = [f"`{iono}`", label, len(results)]
        for k in 0, 1:
            inside = statistics.mean(errors[k] <= radius[k] for errors, radius in results)
            medians = [statistics.median(result[i][k] for result in results) for i in (0, 1)]
            cells.append(f"{medians[0]:.2f} / {medians[1]:.2f} / {inside:.0%}")
        return cells

    models = "carrier", "dual-carrier", "klobuchar"
    rows = (row(iono, label) for iono in models for label in [*SPANS, "a day"])
    table(["model", "span", "spans", "horizontal", "vertical"], rows)


def cost(words):
    """Return a whole process's CPU seconds and peak MiB."""
    words = [program("time"), "-f", "\n%U %S %M", *map(str, words)]
    said = subprocess.run(words, capture_output=True, check=True, text=True, cwd=ROOT).stderr
    user, system, peak = map(float, said.split()[-3:])
    return user + system, peak / 1024


@functools.lru_cache(maxsize=None)
def bare_python():
    """Return Debian's Python without site packages, whose start-up hooks can take several MiB."""
    subprocess.run(
        ["/usr/bin/python3", "-m", "venv", "--without-pip", SCRATCH / "bare"], check=True
    )
    return SCRATCH / "bare" / "bin" / "python"


def speed():
    def row(name, label, files, *options, systems="G"):
        ours = [bare_python(), "spp.py", *files, *options]
        peer = rtklib.arguments(SCRATCH, stations.plain(name), systems)
        runs = [(*cost(ours), cost(peer)[0]) for _ in range(5)]
        ratio = statistics.median(run[0] / run[2] for run in runs)
        seconds, peak, peer_s = map(statistics.median, zip(*runs))
        return name, label, seconds, peer_s, ratio, f"{peak:.1f}"

    def rows():
        for name in "esbc_2020_177", "chpi_2004_001":
            for iono in "klobuchar", "carrier":
                options = "--systems=G", "--iono", iono, "--format=csv"
                yield row(name, f"GPS, `{iono}`, CSV", stations.plain(name), *options)
        yield row(name, "`--compare`", stations.plain(name), "--compare")
        name = "esbc_2020_177"
        yield row(name, "all systems, defaults, `.crx.gz`", stations.stored(name), systems="GECJR")

    table(["day", "run", "spp, s", "RTKLIB, s", "ratio", "spp, MiB"], rows())


def compiled():
    return py_compile.compile(ROOT / "spp.py", SCRATCH / "spp.pyc")


def start():
    starts = {
        "`python -c pass`": ["-c", "pass"],
        "`python spp.py --version`": ["spp.py", "--version"],
        "the same, compiled already": [compiled(), "--version"],
    }
    rows = ([label, f"{cost([bare_python(), *words])[1]:.1f}"] for label, words in starts.items())
    table(["start", "MiB"], rows)


def lengths():
    """Time the plain command on simulated files of growing length."""

    def row(label, count, interval_s):
        scene = simulator.NOISY.but(count=count, interval_s=interval_s)
        texts = rinex.observations(scene, simulator.observe(scene)), nav(scene)
        seconds, peak = cost([bare_python(), compiled(), *written(SCRATCH, *texts)])
        return label, count, seconds, f"{1e6 * seconds / count:.0f}", f"{peak:.1f}"

    runs = [("a day at 30 s", 2880, 30), ("five days at 30 s", 14400, 30)]
    runs += [("an hour at 1 Hz", 3600, 1), ("five hours at 1 Hz", 18000, 1)]
    table(["file", "epochs", "s", "µs an epoch", "MiB"], (row(*run) for run in runs))


def sizes():
    def row(parts):
        text, compiled = micropython.copy_of(parts)
        lines, kib = text.count(b"\n"), len(compiled) / 1024
        return f"`--keep {parts}`" if parts else "uncut", lines, f"{kib:.1f}"

    copies = ["kernel", "kernel,ubx", "kernel,ubx,carrier", "kernel,rtcm,carrier"]
    table(["copy", "lines", "spp.mpy, KiB"], map(row, [*copies, "none", "carrier", ""]))


def heap():
    """Find the least heap in which the soak ends, on the build that SPP_MICROPYTHON names."""

    def survives(kib):
        done = soak.in_fixed_heap(SCRATCH, kib)
        if done.status and "MemoryError" not in done.out + done.err:
            raise RuntimeError(done.out[-500:] + done.err)
        rows.append([kib, done.out.count("fix"), "out of memory" if done.status else "ended"])
        return not done.status

    rows, too_few, enough = [], 128, 512
    while enough - too_few > 3:
        kib = (too_few + enough) // 2
        too_few, enough = (too_few, kib) if survives(kib) else (kib, enough)
    table(["heap, KiB", "fixes", "six hours"], sorted(rows))


ERRORS = accuracy, products, frequencies, cheap, thesis, radii
TABLES = {f.__name__: f for f in (*ERRORS, speed, start, lengths, sizes, heap)}

if __name__ == "__main__":
    for chosen in sys.argv[1:] or TABLES:
        TABLES[chosen]()
