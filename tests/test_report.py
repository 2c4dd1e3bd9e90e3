"""The HTML report: what it holds, that its charts are true to their axes, and how it lays out."""

import html
import math
import re
import statistics
import struct
from datetime import datetime, timedelta
from typing import NamedTuple

import browser
import micropython
import pytest
import sample
import simulator
from fieldwork import FAR, HERE, NEAR, WALK, as_rinex, as_ubx, on_pole, saved
from support import PERFECT, command, epochs_of, library, nav, obs, replaced, written, zipped

import spp

VACUUM = "--iono=none", "--tropo=none"
COMPARED = *sample.FILES, "--compare", "--window=1800", "--reference=header"
DRIVE = PERFECT.but(count=800, interval_s=0.5, velocity_m_s=(2, -1, 0.1))
DAY = simulator.NOISY.but(start=datetime(2024, 1, 10), count=48, interval_s=1800, systems="GECJR")
FLAT_GEOID = struct.pack(">4d2i4f", -30, -50, 10, 10, 2, 2, *[-7.25] * 4)


class Chart(NamedTuple):
    """A figure's paths by class and its labels, in thousandths across and down."""

    title: str
    paths: list
    labels: list

    def ticks(self, way):
        """Return the places and values along x or y: metres, or seconds of the day."""
        mark = "dy=12" if way == 0 else "class=y"
        return [(label[way], value_of(label[3])) for label in self.labels if mark in label[2]]

    def read(self, place, way):
        (first, low), *_, (last, high) = self.ticks(way)
        return low + (place - first) * (high - low) / (last - first)

    def drawn(self, style):
        return [points for found, points in self.paths if found == style]

    def values(self, style):
        """Return the points of each path of a class, as a reader would get them from the ticks."""
        paths = self.drawn(style)
        return [[(self.read(x, 0), self.read(y, 1)) for x, y in points] for points in paths]


def value_of(label):
    if ":" in label:
        return sum(int(part) * unit for part, unit in zip(label.split(":"), (3600, 60, 1)))
    return float(label.replace("k", "e3").removesuffix("°"))


def text_of(markup):
    return html.unescape(re.sub("<.*?>", "", markup)).strip()


def charts(page):
    found = []
    for title, svg in re.findall(r"(?s)<figcaption>(.*?)</figcaption>(.*?)</figure>", page):
        paths = [
            (style, [(int(x), int(y)) for x, y in re.findall(r"[ML](-?\d+) (-?\d+)", d)])
            for style, d in re.findall(r'<path class="(.*?)" d="(.*?)"', svg)
        ]
        labels = [
            (10 * float(x), 10 * float(y), more, html.unescape(text))
            for x, y, more, text in re.findall(r"<text x=(\S+)% y=(\S+)% (.*?)>(.*?)</text>", svg)
        ]
        found.append(Chart(text_of(title), paths, labels))
    return found


def chart(page, title):
    (found,) = [chart for chart in charts(page) if chart.title.startswith(title)]
    return found


def section(page, heading):
    (found,) = [part for part in page.split("<h2") if text_of("<" + part).startswith(heading)]
    return found


def rows(markup):
    return [list(map(text_of, re.split("<td.*?>", row))) for row in re.findall("<tr>(.*)", markup)]


def metres(cell):
    return float(cell.removesuffix(" m"))


def report(*words):
    done = command(*words, "--format=html")
    assert done.status == 0, done.err
    return done.out


def files(folder, scene):
    return written(folder, obs(scene), nav(scene))


def two_marks(folder, apart_deg=0.0005):
    """Return two stations' files. The second stands due north of the first, and is later."""
    later = PERFECT.start + timedelta(minutes=10)
    second = PERFECT.but(lat_deg=PERFECT.lat_deg + apart_deg, start=later, antenna_m=(0, 0, 2))
    other = replaced(obs(second), "SIMU ", "NORTH")
    return written(folder, obs(), other, nav(PERFECT.but(count=40))), second


class Walk(simulator.Scene):
    """Stands for 200 s, walks 100 m east, and stands again."""

    def marker(self, elapsed_s, offset_m=(0, 0, 0)):
        east, north, up = offset_m
        return super().marker(0, (east + min(max(elapsed_s - 200, 0), 100), north, up))


def walk(folder):
    return *files(folder, Walk(count=100, interval_s=5)), "--tropo=none"


def many_files(folder):
    return *written(folder, obs(), *[nav()] * 300), *VACUUM


def test_the_answer_comes_first_and_is_the_marker(tmp_path):
    geoid = tmp_path / "flat.gtx"
    geoid.write_bytes(FLAT_GEOID)
    reference = ",".join(map(str, PERFECT.marker(0, (3, 4, 12))))
    page = report(*files(tmp_path, PERFECT), *VACUUM, "--geoid", geoid, "--reference", reference)
    assert not re.search(r"<script|<pre|http|src=|href=|url\(", page) and page.isascii()
    found = dict(rows(page[: page.index("<figure")]) + rows(section(page, "Processing")))
    projection = library("pyproj").Proj("EPSG:32723")
    east_m, north_m = projection(PERFECT.lon_deg, PERFECT.lat_deg)
    lengths = {
        **dict(zip("XYZ", PERFECT.xyz)),
        "UTM 23S easting": east_m,
        "UTM 23S northing": north_m,
        "Ellipsoidal height": 850,
        "Height above sea level": 857.25,
        "Antenna height, taken off": 1.5,
        "Deviation from the reference, planar": 5,
        "Deviation from the reference, spatial": 13,
    }
    assert {name: metres(found[name]) for name in lengths} == pytest.approx(lengths, abs=0.006)
    assert re.fullmatch(r"(22°00'00\.000|21°59'59\.999)\d\" S", found["Latitude"])
    assert re.fullmatch(r"47°(54'00\.000|53'59\.999)\d\" W", found["Longitude"])
    assert (found["Datum"], found["Epochs solved"]) == ("WGS 84", "12 of 12")
    assert (found["Ionosphere"], found["Start, GPS time"]) == ("none", "2024-01-10 15:00:00")


@pytest.mark.parametrize("datum", ["wgs84", "sad69"])
def test_the_plan_has_each_fix_about_the_position_and_its_circle(datum):
    page, solution = report(*sample.FILES, "--datum", datum), spp.solve(*sample.FILES)
    radius_m, plan = solution.radius95["horizontal"], chart(page, "Plan")
    assert metres(dict(rows(page))["95% radius, horizontal"]) == round(radius_m, 2)
    (circle,) = plan.values("E")
    assert [math.hypot(*point) for point in circle] == pytest.approx([radius_m] * 61, rel=0.02)
    xs, ys = zip(*plan.drawn("E")[0])
    assert max(xs) - min(xs) == pytest.approx(max(ys) - min(ys), abs=2)
    apart = [[a - b for a, b in zip(fix.xyz, solution.xyz)] for fix in spp.fixes(*sample.FILES)]
    true = [[simulator.dot(axis, vector) for vector in apart] for axis in sample.SCENE.axes]
    for drawn, expected in zip(zip(*plan.values("G dot")[0]), true):
        assert drawn == pytest.approx(expected, abs=0.03)
    for name, expected in zip(["East", "North", "Up"], true):
        times_s, drawn = zip(*chart(page, name).values("G dot")[0])
        assert times_s == pytest.approx(range(54000, 61200, 30), abs=15)
        assert drawn == pytest.approx(expected, abs=0.03)


def test_a_long_drive_is_thinned_and_drawn_from_its_start(tmp_path):
    page = report(*files(tmp_path, DRIVE), *VACUUM)
    assert "The receiver moved" in page and "Latitude" not in page and "400 of 800" in page
    plan = chart(page, "Plan of the track")
    (track,) = plan.values("G dot")
    assert len(track) == 400 and not plan.drawn("E")
    assert [*track[0], *track[-1]] == pytest.approx([0, 0, 798, -399], abs=2)
    assert chart(page, "Up").values("G dot")[0][-1] == pytest.approx((54399, 39.9), abs=1)


def test_the_sky_and_the_passes_are_the_simulated_ones(tmp_path):
    seen = {}

    def note(sight):
        seen[sight.azimuth, sight.elevation] = sight
        return 0.0

    scene = PERFECT.but(count=1, ionosphere=note)
    sky = chart(report(*files(tmp_path, scene), *VACUUM), "Sky")
    compass = {text: (x, y) for x, y, _, text in sky.labels if text in "NESW"}
    assert compass == {"N": (500, 0), "E": (1000, 500), "S": (500, 1000), "W": (0, 500)}
    true = [
        (500 + radius * math.sin(azimuth), 500 - radius * math.cos(azimuth))
        for azimuth, elevation in seen
        if (radius := 500 - 1000 * elevation / math.pi) < 500 * 80 / 90
    ]
    dots = [dot for (dot,) in sky.drawn("G bold")]
    assert len(dots) > 5
    for these, those in (dots, true), (true, dots):
        assert all(min(math.dist(one, other) for other in those) < 2 for one in these)


def test_a_satellite_that_is_lost_has_two_passes(tmp_path):
    scene = PERFECT.but(count=61, interval_s=60)
    epochs = epochs_of(scene)
    for _, values in epochs[21:40]:
        del values["G05"]
    page = report(*written(tmp_path, obs(scene, epochs=epochs), nav(scene)), *VACUUM)
    passes = charts(section(page, "Passes"))[0]
    (row,) = [y for _, y, _, text in passes.labels if text == "G05"]
    ends = [x for bar in passes.drawn("G bold") for x, y in bar if abs(y - row) < 2]
    minutes = [(passes.read(x, 0) - 54000) / 60 for x in ends]
    assert minutes == pytest.approx([0, 20, 40, 60], abs=0.2)


def test_models_are_ranked_with_bars_and_drawn_on_one_scale():
    compared = spp.solve(*sample.FILES, compare=True, window=1800, reference="header").comparison
    compared.sort(key=lambda model: model["mean_deviation"]["spatial"])
    means_m = [model["mean_deviation"]["spatial"] for model in compared]
    names = [f"{model['iono']} {model['fit'] or ''}".strip() for model in compared]
    part = section(report(*COMPARED), "Ionosphere models")
    assert len(names) >= 9 and [row[0] for row in rows(part)[1:]] == names
    assert [row[3] for row in rows(part)[1:]] == [
        f"{mean_m:.2f} ±{model['spread']['spatial']:.2f}"
        for mean_m, model in zip(means_m, compared)
    ]
    bars = [float(width) / 100 * means_m[-1] for width in re.findall(r"<hr width=(.*?)%", part)]
    assert bars == pytest.approx(means_m, abs=0.02)
    small = charts(part)
    assert [one.title.split(":")[0] for one in small] == names
    for one, model in zip(small, compared):
        assert one.ticks(1) == small[0].ticks(1)
        for style, kind in ("G dot", "planar"), ("E dot", "spatial"):
            times_s, drawn = zip(*one.values(style)[0])
            assert times_s == pytest.approx(range(54000, 61200, 1800), abs=15)
            assert drawn == pytest.approx(
                [w["deviation"][kind] for w in model["windows"]], abs=0.05
            )


def test_without_a_reference_models_are_ranked_by_their_radius():
    part = section(report(*sample.FILES, "--compare", "--end=15:30"), "Ionosphere models")
    head, *models = rows(part)
    radii_m = [float(row[head.index("vertical")]) for row in models]
    assert "95% radius" in part and radii_m == sorted(radii_m) and radii_m[0] < radii_m[-1]


def test_windows_are_listed_within_a_bound_and_empty_ones_say_so(tmp_path):
    reference = ",".join(map(str, PERFECT.marker(0, (3, 4, 12))))
    words = *files(tmp_path, PERFECT), *VACUUM, "--window=1", "--reference", reference
    part = section(report(*words), "Windows")
    _, first, *others = rows(part)
    assert first[0] == "15:00:00" and "48 of 331" in part and len(others) == 47
    assert list(map(float, first[1:])) == pytest.approx([5, 13, 0, 0, 0], abs=0.011)
    assert others[0][:2] == ["15:00:07", "no fix"]
    assert [y for _, y in charts(part)[0].values("E dot")[0]] == pytest.approx([13] * 12, abs=0.05)


def test_each_mark_has_its_tables_and_its_circle(tmp_path):
    paths, second = two_marks(tmp_path)
    page = report(*paths, *VACUUM)
    for heading, scene in ("Mark 1: SIMU", PERFECT), ("Mark 2: NORTH", second):
        found = dict(rows(section(page, heading)))
        assert [metres(found[axis]) for axis in "XYZ"] == pytest.approx(scene.xyz, abs=0.006)
        assert metres(found["Antenna height, taken off"]) == scene.antenna_m[2]
        (plan,) = charts(section(page, heading))
        assert len(plan.drawn("G dot")[0]) == 12 and len(plan.drawn("E")) == 1


def test_the_overview_has_the_marks_numbered_and_at_their_true_distance(tmp_path):
    paths, second = two_marks(tmp_path)
    overview = chart(report(*paths, *VACUUM), "Overview")
    [one], [two] = overview.values("E bold")
    assert [*one, *two] == pytest.approx([0, 0, 0, math.dist(PERFECT.xyz, second.xyz)], abs=0.2)
    numbers = [(text, (x, y)) for x, y, more, text in overview.labels if more == "dy=-12"]
    assert [text for text, _ in numbers] == ["1", "2"]
    for (_, place), [dot] in zip(numbers, overview.drawn("E bold")):
        assert math.dist(place, dot) < 2


def test_marks_that_the_overview_cannot_part_share_a_label(tmp_path):
    scenes = {"a.obs": HERE, "b.obs": FAR, "c.obs": NEAR}
    paths = saved(tmp_path, {name: as_rinex(scene, slice(2)) for name, scene in scenes.items()})
    overview = chart(report(*paths, *VACUUM), "Overview")
    assert [text for _, _, more, text in overview.labels if more == "dy=-12"] == ["1, 3", "2"]


@pytest.mark.parametrize("interval_s, count", [(60, 61), (3600, 240)], ids=["an hour", "ten days"])
def test_each_path_in_the_sky_is_one_satellites_and_goes_forward(tmp_path, interval_s, count):
    """A long run's epochs are sampled, so a path need not have every point. It has no other."""
    true = {}

    def note(sight):
        radius = 500 - 1000 * sight.elevation / math.pi
        place = 500 + radius * math.sin(sight.azimuth), 500 - radius * math.cos(sight.azimuth)
        if sight.elevation > math.radians(10):
            true.setdefault(sight.satellite, []).append(place)
        return 0.0

    scene = PERFECT.but(start=datetime(2024, 1, 10), count=count, interval_s=interval_s)
    sky = chart(report(*files(tmp_path, scene.but(ionosphere=note)), *VACUUM), "Sky")
    assert len(sky.drawn("G")) == len(true) > 5
    for path, (name, places) in zip(sky.drawn("G"), sorted(true.items())):
        later = iter(places)
        assert all(any(math.dist(point, place) < 2 for place in later) for point in path), name
        assert len(path) >= len(places) * min(120 / count, 1) * 0.7


def test_ten_days_have_dates_and_a_page_of_bounded_size(tmp_path):
    scene = PERFECT.but(start=datetime(2024, 1, 10), count=240, interval_s=3600)
    words = *files(tmp_path, scene), *VACUUM
    ten, seven = report(*words), report(*words, "--end=2024-01-17")
    dates = [text for _, _, more, text in chart(ten, "Up").labels if "dy=12" in more]
    assert len(dates) > 1 and all(re.fullmatch(r"01-1\d", date) for date in dates)
    assert len(chart(ten, "Sky").paths) > 20 and len(ten) < 1.6 * len(seven)


def test_text_from_files_stays_text(tmp_path):
    scene, name = PERFECT.but(count=1), "<b>&amp;%s'\""
    text = replaced(obs(scene), "SIMU".ljust(len(name)), name)
    text = replaced(text, "SIMULATOR", "<i>&lt;%d", 2) + "junk\n"  # a warning will name the file
    path, geoid = tmp_path / "<script>é.obs", tmp_path / "<u>.gtx"
    path.write_text(text)
    geoid.write_bytes(FLAT_GEOID)
    page = report(path, *written(tmp_path, nav(scene)), "--window=60", "--geoid", geoid)
    assert not re.search("<script|<b>|<i>|<u>", page) and page.isascii()
    assert text_of(re.search("<h1>.*?</h1>", page)[0]) == "GNSS report " + name
    assert "<script>é.obs" in text_of(section(page, "Warnings"))
    assert "<script>é.obs, file1Geoid grid: <u>.gtx" in text_of(section(page, "Processing"))
    found = dict(rows(section(page, "Position")))
    assert found["Receiver"] == found["Antenna"] == "<i>&lt;%d"


@pytest.mark.parametrize(
    "datum, epoch", [("wgs84", "2024.03"), ("sirgas2000", "2000.4"), ("sad69", "2000.4")]
)
def test_it_says_what_it_was_made_from(datum, epoch):
    page = report(*sample.FILES, "--datum", datum, "--end=15:01")
    found = dict(rows(section(page, "Position")))
    assert (found["Epoch of the coordinates"], found["Central meridian"]) == (epoch, "45° W")
    assert "Input files: sample.obs, sample.nav" in page and str(sample.DATA) not in page


def test_hundreds_of_files_are_folded_away(tmp_path):
    page = report(*many_files(tmp_path))
    shown, folded = section(page, "Processing").split("<details>")
    assert shown.count("file") == 25 and folded.count("file") == 277 and "and 277 more" in folded


def test_a_campaign_opens_with_its_table_and_no_chart_spans_it(tmp_path):
    paths, second = two_marks(tmp_path, 0.7)
    paths[1].write_text(replaced(paths[1].read_text(), "SIMULATOR", "OTHER ONE"))
    page = report(*paths, *VACUUM, "--window=60")
    assert "<h1>GNSS report of 2 marks</h1><h2>Marks</h2>" in page
    _, *marks = rows(section(page, "Marks"))
    assert [mark[0] for mark in marks] == ["1. SIMU", "2. NORTH"]
    for mark, scene in zip(marks, (PERFECT, second)):
        assert list(map(float, mark[2:4])) == pytest.approx([scene.lat_deg, -47.9], abs=1e-7)
    receivers = [dict(rows(section(page, f"Mark {n}")))["Receiver"] for n in (1, 2)]
    assert receivers == ["SIMULATOR", "OTHER ONE"]
    for one in charts(page):
        if one.title.startswith(("Plan", "East", "North", "Up")):
            assert max(abs(value) for _, value in one.ticks(1)) < 10
    assert len(chart(page, "North").drawn("G dot")[0]) == 24
    offsets = [row[3:] for row in rows(section(page, "Windows"))[1:] if row[3]]
    assert len(offsets) == 12 and all(abs(float(cell)) < 0.02 for row in offsets for cell in row)


def test_a_campaigns_table_has_utm_and_it_is_not_said_to_have_moved(tmp_path):
    paths, second = two_marks(tmp_path, 0.7)
    page = report(*paths, *VACUUM)
    head, *marks = rows(section(page, "Marks"))
    for cells, scene in zip(marks, (PERFECT, second)):
        mark = dict(zip(head, cells))
        true = library("pyproj").Proj("EPSG:32723")(scene.lon_deg, scene.lat_deg)
        assert mark["UTM"] == "23S" and float(mark["height"]) == pytest.approx(850, abs=0.005)
        assert math.dist((float(mark["easting"]), float(mark["northing"])), true) < 0.005
    assert "moved" not in page and "Track" not in page and "In WGS 84" in page


def test_each_input_is_listed_once_and_a_photograph_is_no_warning(tmp_path):
    files = {"sent.zip": zipped(as_rinex(HERE, slice(2)), nav().encode()), "north.jpg": b"\xff\xd8"}
    page = report(tmp_path, saved(tmp_path, files)[0], *VACUUM)
    said = text_of(section(page, "Processing"))
    assert "Input files: orbits.nav, sent.zip" in said and page.count("sent.zip") == 1
    assert "north.jpg" in said and "Warnings" not in page


def test_field_notes_name_a_mark_and_lower_its_fixes_and_windows_with_it(tmp_path):
    files = {"P1.ubx": as_ubx(on_pole(HERE, 2), slice(6)), "P2.ubx": as_ubx(FAR, slice(18, 24))}
    (tmp_path / "book.csv").write_text("mark,name,antenna_height\nP1,<Well>,2\nP2,,0\n")
    page = report(*saved(tmp_path, files), *VACUUM, "--notes", tmp_path / "book.csv", "--window=60")
    found = dict(rows(section(page, "Mark 1: <Well> (P1)")))
    assert metres(found["Ellipsoidal height"]) == pytest.approx(850, abs=0.005)
    assert metres(found["Antenna height, taken off"]) == 2 and "<Well>" not in page
    (ups,) = chart(page, "Up").values("G dot")
    assert [up_m for _, up_m in ups] == pytest.approx([0] * 12, abs=0.01)
    ups_m = [float(row[-1]) for row in rows(section(page, "Windows"))[1:] if row[-1]]
    assert ups_m == pytest.approx([0, 0], abs=0.011)
    assert "book.csv" in section(page, "Processing")


@pytest.mark.parametrize(
    "odd",
    [FAR.but(count=5, start=datetime(2024, 1, 3)), FAR.but(count=10, velocity_m_s=(9, 0, 0))],
    ids=["unsolved a week before", "a drive"],
)
def test_a_session_that_is_no_mark_does_not_stretch_the_charts(tmp_path, odd):
    files = {"P1.ubx": as_ubx(HERE, slice(20)), "odd.ubx": as_ubx(odd)}
    east = chart(report(*saved(tmp_path, files), *VACUUM), "East")
    assert all(54000 <= seconds <= 54200 for _, seconds in east.ticks(0))
    assert all(abs(length_m) < 1 for _, length_m in east.ticks(1))


def test_no_line_joins_a_base_to_a_rovers_track(tmp_path):
    base = HERE.but(lat_deg=-22.001)  # 111 m south of a walk that goes east and then north
    rover = WALK.but(path=((200, 0, 0, 0), (260, 300, 0, 0), (460, 300, 0, 0), (520, 300, 300, 0)))
    files = {"base.ubx": as_ubx(base, slice(12)), "rover.ubx": as_ubx(rover)}
    plan = chart(report(*saved(tmp_path, files), *VACUUM), "Plan of the track")
    lines = [line for line in plan.values("faint") if len(line) > 2]  # the grid's have two points
    steps_m = [math.dist(a, b) for line in lines for a, b in zip(line, line[1:])]
    assert max(steps_m) == pytest.approx(50, abs=1)


def test_marks_that_were_occupied_at_once_keep_their_own_fixes(tmp_path):
    other = replaced(obs(PERFECT.but(lat_deg=-21.5)), "SIMU ", "NORTH")
    page = report(*written(tmp_path, obs(), other, nav()), *VACUUM)
    plans = [one for one in charts(page) if one.title.startswith("Plan")]
    assert [len(plan.drawn("G dot")[0]) for plan in plans] == [12, 12]


def test_a_walk_has_its_track_and_then_its_stops(tmp_path):
    page = report(*walk(tmp_path))
    headings = list(map(text_of, re.findall("<h2.*?</h2>", page)))
    assert headings[:2] == ["Track", "Stops"] and len(rows(section(page, "Stops"))) == 3
    [one], [two] = chart(page, "Plan of the track").values("E bold")
    assert [*one, *two] == pytest.approx([0, 0, 100, 0], abs=2)
    for heading in "Mark 1", "Mark 2":
        assert max(abs(value) for _, value in charts(section(page, heading))[0].ticks(0)) < 20


def sampled(**options):
    """Return the details of the sample's epochs that the report draws."""
    return [fix.details for fix in spp.fixes(*sample.FILES, details=True, **options)][::2]


def median_tecu(**options):
    return [statistics.median_high(d.vtec for d in epoch) for epoch in sampled(**options)]


def test_the_electron_content_is_that_of_the_details_with_klobuchars_beside_it():
    drawn = chart(report(*sample.FILES, "--iono=carrier"), "Vertical electron content")
    for model in "carrier", "klobuchar":
        times_s, tecu = zip(*drawn.values(model + " wide")[0])
        assert times_s == pytest.approx(range(54000, 61200, 60), abs=15)
        assert tecu == pytest.approx(median_tecu(iono=model), abs=0.15)


def test_without_any_ionosphere_there_is_no_chart_of_it(tmp_path):
    paths = written(tmp_path, obs(), nav(klobuchar=([0] * 4, [0] * 4)))
    assert "<h2>Ionosphere" not in report(*paths, *VACUUM)


@pytest.mark.parametrize("model", ["klobuchar", "none"])
def test_there_is_no_chart_that_would_only_repeat_klobuchars_model(model):
    assert "<h2>Ionosphere" not in report(*sample.FILES, "--iono", model, "--end=15:10")


def test_the_residuals_are_those_of_the_details():
    (drawn,) = chart(report(*sample.FILES), "Pseudorange residuals").values("G dot")
    details = [d for epoch in sampled() for d in epoch if d.used]
    assert [x for x, _ in drawn] == pytest.approx([d.elevation for d in details], abs=0.1)
    assert [y for _, y in drawn] == pytest.approx([d.residual for d in details], abs=0.02)


def test_each_compared_models_delay_is_what_it_gives_alone():
    drawn = chart(report(*sample.FILES, "--compare"), "Vertical delay")
    names = [style.removesuffix(" wide") for style, _ in drawn.paths if style != "faint"]
    assert len(names) == 10
    for name in names:
        alone = median_tecu(**dict(zip(("iono", "fit"), name.split())))
        delays_m = [y for _, y in drawn.values(name + " wide")[0]]
        assert delays_m == pytest.approx([0.162372 * tecu for tecu in alone], abs=0.03), name


def test_a_model_is_not_asked_about_an_epoch_that_it_failed(monkeypatch):
    def fail(model, point):
        raise spp._Unsolved("no second frequency")

    monkeypatch.setattr(spp._Dual, "fix", fail)
    monkeypatch.setattr(spp._Dual, "delay_m", None)
    drawn = chart(report(*sample.FILES, "--compare", "--end=15:20"), "Vertical delay")
    assert drawn.drawn("carrier wide") and not drawn.drawn("dual wide")


@pytest.mark.parametrize("count", [1, 8, 9, 16, 17, 1000])
def test_a_sample_is_bounded_and_even(count):
    kept = spp._Sample(8)
    for i in range(count):
        if kept.is_due():
            kept.items.append(i)
    assert kept.items == list(range(0, count, kept.stride)) and len(kept.items) <= 8


def test_a_board_writes_the_text_summary_as_its_page(tmp_path):
    files = written(tmp_path, replaced(obs(), "SIMU ", "<P1> ") + "junk\n", nav())
    done = micropython.command(tmp_path, *files, "--window=120", "--format=html")
    summary = micropython.command(tmp_path, *files, "--window=120").out
    assert "<P1>" in summary and "<P1>" not in done.out and done.out.startswith("<!DOCTYPE html>")
    assert summary in html.unescape(done.out) and "outside any epoch" in done.out


# What the browser made of each figure, and whatever sticks out of its place.
LAYOUT = """(() => {
  const box = element => element.getBoundingClientRect();
  const all = (selector, within = document) => [...within.querySelectorAll(selector)];
  const outside = (a, b) => a.left < b.left - 1 || a.right > b.right + 1
    || a.top < b.top - 1 || a.bottom > b.bottom + 1;
  const meet = (a, b) => a.left < b.right && b.left < a.right;
  const faults = [], page = document.documentElement;
  if (page.scrollWidth > innerWidth) faults.push("the page");
  for (const element of all("div, table, td, h1, h2, li"))
    if (element.scrollWidth > element.clientWidth + 1) faults.push(element.innerText);
  const figures = all("figure").map(figure => {
    const title = figure.firstChild.innerText, frame = box(figure.querySelector("svg"));
    const ticks = all("text[dy='12']", figure), data = all("path:not(.faint)", figure);
    for (const text of all("text", figure))
      if (outside(box(text), box(figure))) faults.push(title + ": " + text.textContent);
    for (let i = 1; i < ticks.length; i++)
      if (meet(box(ticks[i - 1]), box(ticks[i]))) faults.push(title + ": crowded ticks");
    const shapes = data.map(path => path.getBBox());
    if (shapes.some(b => b.x < 0 || b.y < 0 || b.x + b.width > 1000 || b.y + b.height > 1000))
      faults.push(title + ": beyond the axes");
    const visible = path => getComputedStyle(path).stroke != "none" && path.getAttribute("d");
    return {title, width: frame.width, height: frame.height, data: data.filter(visible).length};
  });
  return {faults, figures};
})()"""


def far_marks(folder):
    return *two_marks(folder, 15)[0], *VACUUM


def long_names(folder):
    scene = PERFECT.but(count=1)
    text = replaced(obs(scene), "SIMU".ljust(60), "W" * 60)
    return *written(folder, text, nav(scene)), "--window=60"


def noted_campaign(folder):
    """It has the widest table of marks: long names, four-digit heights and a geoid."""
    (folder / "flat.gtx").write_bytes(FLAT_GEOID)
    (folder / "notes.csv").write_text("mark,name\nRS-HV-207,Ponte do Rio Pelotas\n")
    high = HERE.but(height_m=1850)
    marks = {"RS-HV-207": high, "SC-HV-69": high.but(lat_deg=-22.1), "SC-HV-72": FAR}
    files = {f"{name}.obs": as_rinex(scene, slice(3)) for name, scene in marks.items()}
    words = "--geoid", folder / "flat.gtx", "--notes", folder / "notes.csv", "--datum=sirgas2000"
    return *saved(folder, files), *VACUUM, *words


CASES = {
    "one epoch": (long_names, 9),
    "short": (lambda folder: (sample.LOG,), 8),
    "car": (lambda folder: (*files(folder, DRIVE.but(count=50, interval_s=8)), *VACUUM), 8),
    "day": (lambda folder: (*files(folder, DAY), "--iono=klobuchar", "--window=3600"), 9),
    "compared": (lambda folder: COMPARED, 21),
    "far marks": (far_marks, 10),
    "walk": (walk, 11),
    "many files": (many_files, 8),
    "noted campaign": (noted_campaign, 11),
}


@pytest.fixture(scope="module")
def tab():
    with browser.chromium() as opened:
        yield opened


@pytest.mark.parametrize("case", CASES)
def test_in_a_browser_each_chart_has_data_and_nothing_overflows(tab, tmp_path, case):
    words, least = CASES[case]
    path = tmp_path / "report.htm"
    assert command(*words(tmp_path), "-o", path).status == 0
    for width, media in (360, "screen"), (1280, "screen"), (703, "print"):
        tab.show(path, width, media)
        layout = tab.evaluate(LAYOUT)
        assert layout["faults"] == [] and len(layout["figures"]) >= least
        for figure in layout["figures"]:
            assert figure["data"] and figure["width"] > 250 and figure["height"] > 20, figure
            if figure["title"].startswith(("Plan", "Sky", "Pseudorange")):
                assert figure["height"] == pytest.approx(figure["width"], abs=1)
    sheets = re.findall(rb"/MediaBox \[0 0 (\S+) (\S+)\]", tab.pdf())
    assert 1 <= len(sheets) <= 5
    for size in sheets:
        assert [float(points) * 25.4 / 72 for points in size] == pytest.approx([210, 297], abs=0.5)


def test_in_a_browser_each_model_has_its_own_line_in_the_colour_of_its_name(tab, tmp_path):
    path = tmp_path / "report.html"
    path.write_text(report(*COMPARED))
    tab.show(path, 1280)
    lines = tab.evaluate("""[...[...document.querySelectorAll("figure")]
      .find(figure => figure.innerText.startsWith("Vertical delay")).querySelectorAll(".wide")]
      .map(path => [getComputedStyle(path).stroke, getComputedStyle(path).strokeDasharray,
        getComputedStyle(document.querySelector("b." + path.classList[0])).color])""")
    assert len({(stroke, dashes) for stroke, dashes, _ in lines}) == len(lines) == 10
    assert all(stroke == named for stroke, _, named in lines)


def test_the_browser_check_sees_overflow(tab, tmp_path):
    path = tmp_path / "report.html"
    page = report(*files(tmp_path, PERFECT), *VACUUM)
    path.write_text(replaced(page, "</style>", "table{width:400px}figure{padding:0}</style>"))
    tab.show(path, 360)
    faults = tab.evaluate(LAYOUT)["faults"]
    assert "the page" in faults and "Up, m: 15:00" in faults
