"""Runs spp.mpy on MicroPython: its unix port, or npm's 32-bit builds for WebAssembly.

SPP_MICROPYTHON can name another unix build.
"""

import functools
import os
import subprocess
import tempfile
from pathlib import Path

from support import ROOT, Done, missing, program
from support import command as desktop_command

VERSIONS = "1.24", "1.25", "newest"  # that .ci/run installs from npm


def mpy_of(text, *flags):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "spp.py").write_bytes(text)
        subprocess.run([program("mpy-cross"), *flags, "spp.py"], cwd=folder, check=True)
        return Path(folder, "spp.mpy").read_bytes()


@functools.lru_cache(maxsize=None)
def copy_of(parts, wide=False):
    """Return the text and the spp.mpy of a copy with some parts, or for "" of the uncut file.

    These builds have 64-bit floats. A `wide` copy uses the wide numbers on them all the same.
    """
    text = desktop_command("--keep", parts).out if parts else (ROOT / "spp.py").read_text("utf-8")
    assert "\n_SHORT_FLOATS = " in text
    if wide:
        text = text.replace("\n_SHORT_FLOATS = ", "\n_SHORT_FLOATS = True or ")
    room = ["-X", "heapsize=4M"] if parts == "all" else []  # as the manual says
    return text.encode(), mpy_of(text.encode(), "-O3", *room)


def compiled(folder, parts="all", wide=False):
    """Leave a copy's spp.mpy, and its text as small.py, in a folder that has none yet."""
    target = folder / "spp.mpy"
    if not target.exists():
        text, mpy = copy_of(parts, wide)
        (folder / "small.py").write_bytes(text)
        target.write_bytes(mpy)
    return target


def finished(words, folder, stdin=b""):
    done = subprocess.run(words, cwd=folder, input=stdin, capture_output=True, timeout=1500)
    return Done(done.returncode, done.stdout.decode(), done.stderr.decode())


def script(folder, code, heap_kib=2048, stdin=b""):
    compiled(folder)
    interpreter = os.environ.get("SPP_MICROPYTHON") or program("micropython")
    return finished([interpreter, "-X", f"heapsize={heap_kib}k", "-c", code], folder, stdin)


def command(folder, *words, **more):
    return script(folder, f"import spp, sys; sys.exit(spp.main({list(map(str, words))}))", **more)


def script_on(version, folder, code, step=""):
    package = ROOT / ".venv" / "node_modules" / f"micropython-{version}"
    if not package.is_dir():
        missing(f"npm's MicroPython {version}")
    compiled(folder)
    runner = ROOT / "tests" / "wasm.mjs"
    return finished([program("node"), runner, package, folder, code, step], folder)
