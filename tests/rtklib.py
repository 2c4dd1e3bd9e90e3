"""RTKLIB's single point mode, with Klobuchar, Saastamoinen and a 10° mask."""

import subprocess

from support import program


def arguments(folder, files, systems="G"):
    """Return the command that prints every fix as X, Y, Z."""
    mask = sum({"G": 1, "R": 4, "E": 8, "J": 16, "C": 32}[letter] for letter in systems)
    settings = folder / "rtklib.conf"
    settings.write_text(
        "pos1-posmode=single\npos1-elmask=10\npos1-ionoopt=brdc\npos1-tropopt=saas\n"
        f"pos1-navsys={mask}\nout-solformat=xyz\nout-timeform=hms\n"
    )
    return [program("rnx2rtkp"), "-k", str(settings), *map(str, files)]


def timed_fixes(folder, files, systems="G"):
    """Return each fix's GPS time as ISO text, and the antenna's position."""
    done = subprocess.run(arguments(folder, files, systems), capture_output=True, check=True)
    rows = [line.split() for line in done.stdout.decode().splitlines() if line[0] != "%"]
    return [(f"{row[0].replace('/', '-')}T{row[1]}", list(map(float, row[2:5]))) for row in rows]


def antenna_fixes(folder, files, systems="G"):
    return [xyz for _, xyz in timed_fixes(folder, files, systems)]
