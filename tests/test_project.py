"""The sample, the README and the ways to install."""

import math
import re
import shutil
import statistics
import subprocess
import sys
import zipfile

import pytest
import rinex
import rtklib
import sample
import simulator
from support import PERFECT, ROOT, nav, obs, written

README = (ROOT / "README.md").read_text(encoding="utf-8")


def output(*words, **more):
    return subprocess.run(words, capture_output=True, check=True, encoding="utf-8", **more).stdout


def test_the_sample_is_the_simulators_and_says_so():
    assert sum(path.stat().st_size for path in sample.FILES) < 300_000
    for path, text in zip(sample.FILES, sample.texts()):
        numbers = [[float(n) for n in re.findall(r"\d+\.\d+", t)] for t in (path.read_text(), text)]
        assert numbers[0] == pytest.approx(numbers[1], abs=0.002)
        assert rinex.NOTE in path.read_text()


def test_rtklib_finds_the_samples_station(tmp_path):
    track = rtklib.antenna_fixes(tmp_path, sample.FILES)
    antenna = sample.SCENE.marker(0, sample.SCENE.antenna_m)
    assert len(track) == 240
    assert math.dist(map(statistics.mean, zip(*track)), antenna) < 3


@pytest.mark.parametrize("systems, version", [("G", 2.11), ("E", 3.04), ("C", 3.04), ("GJ", 3.04)])
def test_rtklib_agrees_with_the_simulators_orbits_and_clocks(tmp_path, systems, version):
    """RTKLIB's models cannot be turned off, so the scene has what they expect."""

    def night(sight):
        return simulator.C * 5e-9 * (1 + 16 * (0.53 - sight.elevation / math.pi) ** 3)

    scene = PERFECT.but(systems=systems, troposphere=True, ionosphere=night, lat_deg=10, lon_deg=20)
    texts = obs(scene, version), nav(scene, version, klobuchar=([1e-20] * 4, [0] * 4))
    track = rtklib.antenna_fixes(tmp_path, written(tmp_path, *texts), systems)
    assert len(track) == 12
    assert math.dist(track[5], scene.marker(0, scene.antenna_m)) < 0.6


def test_the_readmes_example_is_true_and_the_file_works_alone(tmp_path):
    words, shown = re.search(r"\$ python (spp\.py .*)\n((?:.*\n)*?)```", README).groups()
    shutil.copy(ROOT / "spp.py", tmp_path)
    shutil.copytree(ROOT / "data", tmp_path / "data")
    assert output(sys.executable, "-I", "-S", "-X", "utf8", *words.split(), cwd=tmp_path) == shown


@pytest.mark.parametrize("page", ["README.md", "docs/api.md"])
def test_the_python_examples_run(page):
    examples = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.S)
    assert "-22.0000" in output(sys.executable, "-c", "\n".join(examples), cwd=ROOT)


def test_every_link_in_the_docs_leads_somewhere():
    pages = [ROOT / "README.md", ROOT / "data/README.md", *ROOT.glob("docs/*.md")]
    links = [
        p.parent / t
        for p in pages
        for t in re.findall(r"\]\((?!http)([^)#]+)", p.read_text("utf-8"))
    ]
    assert links and [link for link in links if not link.exists()] == []


def test_the_wheel_holds_the_module_and_its_command(tmp_path):
    pytest.importorskip("setuptools", "70.1")
    for name in "spp.py", "setup.cfg", "pyproject.toml", "README.md":
        shutil.copy(ROOT / name, tmp_path)
    build = "from setuptools import build_meta; build_meta.build_wheel('dist')"
    output(sys.executable, "-c", build, cwd=tmp_path)
    with zipfile.ZipFile(next(tmp_path.glob("dist/*.whl"))) as wheel:
        (points,) = [name for name in wheel.namelist() if name.endswith("entry_points.txt")]
        assert [name for name in wheel.namelist() if "dist-info" not in name] == ["spp.py"]
        assert b"spp = spp:main" in wheel.read(points)
