"""Runs docs/pico/main.py on MicroPython's unix port, with mock_pico.py for the hardware."""

import csv
import json
import re
import shutil
import tempfile
from pathlib import Path

import micropython
import ubx
from support import ROOT

MAIN = ROOT / "docs/pico/main.py"
(PARTS,) = re.findall(r"--keep (\S+)", MAIN.read_text("utf-8"))
INTERVAL_S = 2  # between the epochs that main.py asks for


class Run:
    """What a board did until its power was cut."""

    def __init__(self, events):
        self.events = events

    def timed(self, kind):
        return [(ms / 1000, value) for ms, other, value in self.events if other == kind]

    def printed(self, start_s=0, end_s=1e9):
        return "".join(text for seconds, text in self.timed("print") if start_s <= seconds < end_s)

    def lit_share(self, start_s, end_s):
        changes = [(0, False), *self.timed("led"), (end_s, False)]
        spans = [(a, b) for (a, is_on), (b, _) in zip(changes, changes[1:]) if is_on]
        return sum(max(min(b, end_s) - max(a, start_s), 0) for a, b in spans) / (end_s - start_s)

    @property
    def table(self):
        return self.timed("flash")[-1][1]["marks.csv"]


def rows_of(table):
    return list(csv.DictReader(table.splitlines()))


def run(epochs, seconds=None, flash=None, fix_ms=700, off_s=(0, 0), full_s=(0, 0), **copy):
    """Switch a board on for some seconds, beside a u-blox that has some epochs' bytes to send.

    The u-blox has no power during `off_s`, and forgets its set-up. The flash starts with some
    files, and has no room during `full_s`. A fix takes the board `fix_ms`.
    """
    bursts = [text for epoch in epochs for text in [epoch.hex(), ""]]
    settings = {
        "bursts": bursts,
        "nmea": ubx.NMEA.decode() * 16,
        "end_ms": 1000 * (seconds or len(bursts)),
        "flash": flash or {},
        "fix_ms": fix_ms,
        "off_ms": [1000 * s for s in off_s],
        "full_ms": [1000 * s for s in full_s],
    }
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "settings.json").write_text(json.dumps(settings))
        for path in MAIN, ROOT / "tests/mock_pico.py":
            shutil.copy(path, folder)
        micropython.compiled(folder, **{"parts": PARTS, **copy})
        done = micropython.script(folder, "import mock_pico", heap_kib=8192)
    assert (done.status, done.err) == (0, ""), done.out[-2000:] + done.err
    return Run([json.loads(line) for line in done.out.splitlines()])
