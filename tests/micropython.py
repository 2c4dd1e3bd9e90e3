"""Runs spp.mpy on MicroPython's unix port. SPP_MICROPYTHON can name another build."""

import os
import subprocess

from support import ROOT, Done, program


def compiled(folder):
    target = folder / "spp.mpy"
    if not target.exists():
        subprocess.run([program("mpy-cross"), "spp.py", "-o", target], cwd=ROOT, check=True)
    return target


def script(folder, code, heap_kib=2048, stdin=b""):
    compiled(folder)
    interpreter = os.environ.get("SPP_MICROPYTHON") or program("micropython")
    words = [interpreter, "-X", f"heapsize={heap_kib}k", "-c", code]
    done = subprocess.run(words, cwd=folder, input=stdin, capture_output=True, timeout=1500)
    return Done(done.returncode, done.stdout.decode(), done.stderr.decode())


def command(folder, *words, **more):
    return script(folder, f"import spp, sys; sys.exit(spp.main({list(map(str, words))}))", **more)
