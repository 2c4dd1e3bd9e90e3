"""The sample in data/. `python tests/sample.py` writes it anew."""

from pathlib import Path

import rinex
import simulator
import ubx

DATA = Path(__file__).resolve().parent.parent / "data"
SCENE = simulator.NOISY.but(count=240, antenna_m=(0, 0, 1.5))
FILES = [DATA / "sample.obs", DATA / "sample.nav"]
LOG = DATA / "sample.ubx"


def texts():
    epochs = simulator.observe(SCENE)
    seen = {name for _, values in epochs for name in values}
    records = [record for record in simulator.broadcast(SCENE) if record[0] in seen]
    return rinex.observations(SCENE, epochs), rinex.navigation(records)


def log():
    epochs = ubx.epochs(ubx.Scene.like(SCENE, count=120, interval_s=1))
    return ubx.NMEA + ubx.log(epochs)


if __name__ == "__main__":
    for path, text in zip(FILES, texts()):
        path.write_bytes(text.encode())
    LOG.write_bytes(log())
