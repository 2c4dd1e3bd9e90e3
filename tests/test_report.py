"""The HTML report: what it holds, and that its pictures are true to their axes."""

import html
import re
from xml.etree import ElementTree

import pytest
import sample
from support import PERFECT, command, nav, obs, replaced, written

import spp


def figures(*words):
    page = command(*words, "--format", "html").out
    found = re.findall(r"<figure><b>(.*?)</b>(<svg.*?</svg>)", page, re.S)
    return page, {caption: ElementTree.fromstring(svg) for caption, svg in found}


def series(svg):
    """Return each series' points in the axes' units, as a reader would from the ticks."""
    parts, scales = list(svg), {}
    for line, label in zip(parts, parts[1:]):
        if line.get("stroke") == "#0002":
            x, y, way = re.match(r"M(\S+) ([\d.]+)([vh])", line.get("d")).groups()
            scales.setdefault(way, []).append((float(x if way == "v" else y), float(label.text)))

    def read(place, way):
        (first, low), (last, high) = scales[way][0], scales[way][-1]
        return low + (float(place) - first) * (high - low) / (last - first)

    drawn = [part.get("d") for part in parts if part.get("stroke-width")]
    return [
        [(read(x, "v"), read(y, "h")) for x, y in re.findall(r"[ML](\S+) (\S+?)h", d)]
        for d in drawn
    ]


def test_the_page_stands_alone_and_has_every_picture():
    words = *sample.FILES, "--compare", "--window", 1800, "--reference", "header"
    page, charts = figures(*words)
    assert not re.search(r"<script|http|src=|href=|url\(", page)
    assert command(*words).out.strip() in html.unescape(page)
    assert [caption.split()[0] for caption in charts] == [
        "Fixes",
        "Passes",
        "Plan",
        "Sky,",
        "Each",
        "Each",
    ]
    compared = spp.solve(*sample.FILES, compare=True, window=1800, reference="header").comparison
    for svg in charts.values():
        drawn = [part.get("d") for part in svg if part.get("stroke-width")]
        assert drawn and all(drawn)
    lines = series(charts["Each window's spatial deviation"])
    assert len(lines) == len(compared) == 10
    for line, row in zip(lines, compared):
        assert [x for x, _ in line] == pytest.approx([15, 15.5, 16, 16.5], abs=0.01)
        true = [window["deviation"]["spatial"] for window in row["windows"]]
        assert [y for _, y in line] == pytest.approx(true, abs=0.05)


def test_a_long_run_is_thinned_and_the_plan_is_true(tmp_path):
    scene = PERFECT.but(count=1600, interval_s=0.1, velocity_m_s=(2, -1, 0))
    page, charts = figures(
        *written(tmp_path, obs(scene), nav(scene)), "--iono=none", "--tropo=none"
    )
    (plan,) = series(charts["Plan"])
    assert 300 < len(plan) <= 720 and len(page) < 60000
    assert [*plan[0], *plan[-1]] == pytest.approx([-160, 80, 160, -80], abs=1.5)


def test_one_epoch_and_a_hostile_name(tmp_path):
    scene = PERFECT.but(count=1)
    text = replaced(obs(scene), "SIMU    ", "<script>")
    page, charts = figures(
        *written(tmp_path, text, nav(scene)), "--window=60", "--reference=header"
    )
    assert len(charts) == 6 and "<script" not in page and "<h1><script></h1>" in html.unescape(page)
