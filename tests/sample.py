"""The sample in data/. `python tests/sample.py` writes it anew."""

from pathlib import Path

import rinex
import simulator

DATA = Path(__file__).resolve().parent.parent / "data"
SCENE = simulator.NOISY.but(count=240, antenna_m=(0, 0, 1.5))
FILES = [DATA / "sample.obs", DATA / "sample.nav"]


def texts():
    epochs = simulator.observe(SCENE)
    seen = {name for _, values in epochs for name in values}
    records = [record for record in simulator.broadcast(SCENE) if record[0] in seen]
    return rinex.observations(SCENE, epochs), rinex.navigation(records)


if __name__ == "__main__":
    for path, text in zip(FILES, texts()):
        path.write_bytes(text.encode())
