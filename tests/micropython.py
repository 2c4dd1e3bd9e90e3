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


@functools.lru_cache(maxsize=None)
def copy_of(parts):
    """Return the text and the spp.mpy of a copy with some parts, or for "" of the uncut file."""
    with tempfile.TemporaryDirectory() as folder:
        target, source = Path(folder, "spp.mpy"), ROOT / "spp.py"
        if parts:
            source = Path(folder, "small.py")
            assert desktop_command("--keep", parts, "-o", source).status == 0
        room = ["-X", "heapsize=4M"] if parts == "all" else []  # as docs/boards.md says
        subprocess.run(
            [program("mpy-cross"), *room, source, "-s", "spp.py", "-o", target], check=True
        )
        return source.read_bytes(), target.read_bytes()


def compiled(folder, parts="all"):
    """Leave a copy's spp.mpy, and its text as small.py, in a folder that has none yet."""
    target = folder / "spp.mpy"
    if not target.exists():
        text, mpy = copy_of(parts)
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


def script_on(version, folder, code):
    package = ROOT / ".venv" / "node_modules" / f"micropython-{version}"
    if not package.is_dir():
        missing(f"npm's MicroPython {version}")
    compiled(folder)
    return finished([program("node"), ROOT / "tests" / "wasm.mjs", package, folder, code], folder)
