"""What 1.0.0 to 1.2.0 promised. A later version may add to the end of each list, and no more."""

import inspect
import json
import math
from datetime import datetime

import pytest
import rinex
import rtcm
import simulator
import ubx
from mishaps import body, event, marker_line
from support import PERFECT, VACUUM, command, epochs_of, fixes, nav, obs, solve, stream, written
from test_survey import gtx

import spp

EXPORTED = ["Error", "Fix", "Receiver", "Solution", "UsageError", "fixes", "main", "solve"]
WEATHER, ZENITH = "temperature_c humidity_pct pressure_hpa", "elevation_rad dry_m wet_m"
PARAMETERS = {
    "solve": "*sources **options",
    "fixes": "*sources warnings=None **options",
    "Receiver": "*sources **options",
    "main": "argv=None",
    "to_geodetic": "xyz datum='wgs84'",
    "to_xyz": "lat_deg lon_deg height_m datum='wgs84'",
    "to_datum": "xyz datum year",
    "to_utm": "lat_deg lon_deg datum='wgs84'",
    "klobuchar": "values lat_rad lon_rad azimuth_rad elevation_rad day_seconds",
    "slab": "elevation_rad local_hours=0.0",
    "cosine": "elevation_rad local_hours",
    "pierce": "elevation_rad local_hours=0.0 shell=0.947924416",
    "standard_weather": "lat_rad height_m",
    "hopfield": WEATHER,
    "saastamoinen": WEATHER,
    "hopfield_slant": ZENITH,
    "saastamoinen_slant": ZENITH,
    "herring": "lat_rad height_m temperature_c",
}
OPTIONS = {
    "iono": "auto carrier klobuchar slab cosine pierce ionex dual none doppler dual-carrier",
    "fit": "satellite pooled",
    "tropo": "hopfield saastamoinen none",
    "mapping": "model herring",
    "temperature": "-90 60",
    "humidity": "0 100",
    "pressure": "200 1100",
    "orbits": "auto broadcast precise",
    "systems": "G GECJ g,e GECJR",
    "mask": "0 15.5",
    "start": "15:00 2024-01-10T15:00",
    "end": "15:05 2024-01-10T15:05 +30",
    "interval": "0.01 86400",
    "window": "1 31622400",
    "reference": "header -22,-47.9,850 3966900,-4390300,-2374700",
    "datum": "wgs84 sad69 sirgas2000",
    "format": "text json html csv pos nmea gpx kml geojson",
    "time-offset": "0 0.0001 -0.0001",
    "antenna-height": "-100 1,5 100",
    "date": "2024-01-10",
}
PARTS = (
    "packing hatanaka timelines precise tropospheres reference windows diagnosis interval tracks "
    "thesis maps dual compare filter carrier glonass tides geoid datums ubx ubx_more formats "
    "report keep lookahead averaging stops static coordinates passes dual_carrier signals stream "
    "subframes rtcm shell details sources lines readers observations navigation paging selection "
    "files logs android time_offset writers command comparison_csv tables"
)
METHODS = {
    "feed": "data",
    "fix": "gps_time pseudoranges carriers=None dopplers=None cn0=None slipped=()",
    "add_ephemeris": "satellite toc fields",
    "add_klobuchar": "values",
    "satellite_state": "satellite gps_time",
    "solution": "",
}
DETAIL = (
    "time satellite used azimuth elevation cn0 x y z pseudorange range satellite_clock "
    "receiver_clock troposphere ionosphere residual pierce_lat pierce_lon vtec"
)
POSITION = "solved moving xyz lat lon height scatter_xyz radius95 deviation"
MODEL = f"iono fit {POSITION} unsolved windows mean_deviation spread"
RESULT = f"station start end epochs systems tropo mapping orbits datum {MODEL} utm comparison"
RESULT += " antenna_height"
FIX = "time x y z lat lon height clock satellites pdop hdop xyz sigma velocity utc orthometric"
FIX += " details"
CSV = "time,x,y,z,lat,lon,height,clock,satellites,pdop,hdop,ve,vn,vu"
MARKS = (
    "station start end fixes lat lon "
    "height zone easting northing radius95_horizontal radius95_vertical antenna_height"
)
COMPARISON_CSV = (
    "iono,fit,solved,x,y,z,lat,lon,height,scatter_x,scatter_y,scatter_z,"
    "planar,planar_spread,spatial,spatial_spread"
)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Observations and navigation, then a map and SP3."""
    scene = PERFECT.but(count=3)
    maps = rinex.ionex(datetime(2024, 1, 10, 14), simulator.tropical_tecu, 2, lons=(-90, 0))
    texts = obs(scene), nav(scene), maps, rinex.sp3(simulator.precise(scene))
    return written(tmp_path_factory.mktemp("released"), *texts)


def assert_begins(found, released):
    assert list(found)[: len(released)] == released


def assert_parameters(function, released):
    """Require the same parameters in the same places. A new one must have a default."""
    parameters = inspect.signature(function).parameters.values()
    found = [str(p.replace(annotation=p.empty)) for p in parameters]
    added = [word for word in found if word not in released.split()]
    assert [word for word in found if word not in added] == released.split()
    assert all("=" in word for word in added)
    if "*" not in released:
        assert_begins(found, released.split())


def test_the_exported_names():
    assert set(EXPORTED) <= set(spp.__all__) <= set(dir(spp))
    assert issubclass(spp.UsageError, spp.Error) and issubclass(spp.Error, Exception)
    assert command("--version").out == f"spp {spp.__version__}\n"


@pytest.mark.parametrize("name", PARAMETERS)
def test_the_parameters_and_their_defaults(name):
    assert_parameters(getattr(spp, name), PARAMETERS[name])


def test_the_parameters_of_what_is_returned():
    receiver = spp.Receiver(stream(nav()))
    for name, released in METHODS.items():
        assert_parameters(getattr(receiver, name), released)
    assert receiver.warnings == []
    assert_parameters(spp.herring(0, 0, 15), ZENITH)


@pytest.mark.parametrize("name", OPTIONS)
def test_the_options_and_their_values(files, name):
    assert f"--{name}" in command("--help").out
    for value in OPTIONS[name].split():
        assert command(*files, f"--{name}", value).status == 0, value
        assert spp.solve(*files, **{name: value}).solved, value


def test_the_defaults(files):
    given = {name: OPTIONS[name].split()[0] for name in "iono fit tropo mapping datum".split()}
    words = [f"--{name}={value}" for name, value in given.items()]
    words += "--orbits=auto", "--mask=10", "--format=text"
    assert command(*files, *words) == command(*files)
    assert spp.solve(*files, iono="slab").fit == "satellite"
    scene = PERFECT.but(systems="GECJ", count=1, lat_deg=10, lon_deg=20)
    assert solve(obs(scene), nav(scene)).systems == "GECJ"


@pytest.mark.parametrize("form", OPTIONS["format"].split())
def test_the_ending_picks_the_format(files, tmp_path, form):
    path = tmp_path / ("out." + form.replace("text", "txt"))
    assert command(*files, "-o", path).status == 0
    assert path.read_bytes().decode() == command(*files, "--format", form).out


def test_the_json_keys_and_the_solutions_attributes(files):
    """An object's keys have no order, and on MicroPython they never had one."""
    words = "--compare", "--window=60", "--reference=header", "--format=json"
    found = json.loads(command(*files, *words).out)
    solution = spp.solve(*files, compare=True, window=60, reference="header")
    assert isinstance(solution, spp.Solution)
    for key in *RESULT.split(), "satellites", "warnings":
        assert type(getattr(solution, key)) is type(found[key]), key
    for part, keys in [
        (found["windows"][0], "start " + POSITION),
        (found["comparison"][0], MODEL),
        (found["utm"], "zone easting northing"),
        (found["radius95"], "horizontal vertical"),
        *((found[key], "planar spatial") for key in ("deviation", "mean_deviation", "spread")),
    ]:
        assert set(keys.split()) <= set(part)
    plain = spp.solve(*files)
    assert plain.deviation is plain.windows is plain.comparison is None


@pytest.mark.parametrize("words, columns", [([], CSV), (["--compare"], COMPARISON_CSV)])
def test_the_csv_columns(files, words, columns):
    head, *rows = [line.split(",") for line in command(*files, "--format=csv", *words).out.split()]
    assert_begins(head, columns.split(","))
    assert {len(row) for row in rows} == {len(head)}


def test_the_fields_of_a_fix():
    fix = fixes(obs(), nav())[0]
    assert isinstance(fix, spp.Fix)
    assert_begins(spp.Fix._fields, FIX.split())
    assert_begins(fix, [getattr(fix, name) for name in FIX.split()])


def test_the_fields_of_a_detail_and_the_columns_of_the_tables(files):
    assert "Detail" in spp.__all__
    assert isinstance(fixes(obs(), nav(), details=True)[0].details[0], spp.Detail)
    assert_begins(spp.Detail._fields, DETAIL.split())
    for form, columns in ("satellites", DETAIL), ("marks", MARKS):
        assert_begins(command(*files, "--format", form).out.split()[0].split(","), columns.split())


def test_what_a_geoid_and_several_marks_add(tmp_path):
    epochs = epochs_of(PERFECT)
    text = obs(epochs=epochs[:6]) + event(3.04, 3, marker_line("P2")) + body(epochs[6:])
    *paths, grid = written(tmp_path, text, nav(), gtx())
    words = *paths, "--geoid", grid, "--reference=header"
    found = json.loads(command(*words, "--window=60", "--format=json").out)
    keys = {"orthometric", *POSITION.split()}
    assert keys <= set(found) and keys <= set(found["windows"][0])
    assert keys | {"station", "start", "end", "antenna_height"} <= set(found["occupations"][0])
    assert command(*words, "--format=csv").out.startswith(CSV + ",orthometric")
    plain = solve(obs(), nav())
    assert plain.occupations is plain.orthometric is fixes(obs(), nav())[0].orthometric is None


def test_the_parts_are_listed():
    assert set(PARTS.split()) <= set(command("--keep", "list").out.replace(":", " ").split())


@pytest.mark.parametrize("parts", ["none", "carrier,ubx", PARTS.replace(" ", ",")])
def test_a_copy_with_some_parts_has_the_command_and_the_api(files, parts):
    names = {"__name__": "copy"}
    exec(command("--keep", parts).out, names)
    assert set(EXPORTED) <= set(names["__all__"]) and names["solve"](*files[:2]).solved == 3


@pytest.mark.parametrize(
    "parts, names",
    [
        ("kernel", "to_geodetic klobuchar"),
        ("kernel,ubx,carrier", "Solution"),
        ("kernel,ubx,carrier,lookahead,dual_carrier", "Solution"),
        ("kernel,rtcm,carrier", "Solution"),
        ("kernel,details", "Detail"),
        ("kernel,coordinates", "to_xyz to_datum to_utm"),
        ("kernel,files", "solve fixes"),
    ],
)
def test_a_kernels_copy_has_what_its_parts_gave(parts, names):
    copy = {"__name__": "copy"}
    exec(command("--keep", parts).out, copy)
    assert {"Error", "UsageError", "Fix", "Receiver", *names.split()} <= set(copy)
    if "ubx" in parts or "rtcm" in parts:
        scene, receiver = ubx.Scene(count=24, interval_s=1), copy["Receiver"](**VACUUM)
        receiver.feed(ubx.log(ubx.epochs(scene)) if "ubx" in parts else rtcm.log(scene))
        assert math.dist(receiver.solution().xyz, scene.xyz) < 0.4  # it has no tides
