"""What a maker can do with a board's numbers: arithmetic, to_text and to_nmea.

The wide numbers run on CPython with 32-bit floats, and on MicroPython, which has its own rules for
a class's operators. The authority is Python's exact Fraction.
"""

import json
import math
import re
from datetime import date, time
from decimal import Decimal
from fractions import Fraction

import float32
import micropython
import pytest
from support import VACUUM, command, library, written
from test_parts import cut
from test_ubx import SCENE, log_of

import spp

VALUES = {"a": "-47.912345678901", "b": "22.000000123456", "c": "3966912.345678"}
SUMS = [
    *"a+b a-b a*b a/b c*b -a +a abs(a) abs(b) a%1 b%1 a%b c%-7 a**2 sum([a,b,c])".split(),
    *"a+1 1+a a-1 1-a a*60 60*a a/7 7/a 100%b a*0.5 a+0.25 min(a,b) max([a,c,b])".split(),
    *"divmod(a,1)[1] sorted([c,a,b])[1]".split(),
]
WHOLES = "int(a) int(b) int(a*10**7) int(c*1000) a//1 b//1 c//b 100//b divmod(a,1)[0]".split()
TRUTHS = [
    *"a<b b<a a<=a b<=a a>=a a>=b b>a a>a b>22 b<=22 a<0 a<-47.5 a>=-47.5".split(),
    *"a==a+0 a!=a+0 a==b a!=b b==22 a-a==0 a-a+3==3.0 a==None a!='a'".split(),
    *["bool(a)", "bool(a-a)", "{a: True}[a+0]", "a+0 in [b, a]"],
]
ROUGH = "float(a) a**3 b**0.5 2**b b**-1 0.5*a 1.5-a".split()  # to a 32-bit float's precision

ARITHMETIC = f"""
import json
names = {{name: spp._wide(text) for name, text in {VALUES}.items()}}
assert not isinstance(names["a"], float)
found = {{}}
for text in {SUMS + WHOLES + TRUTHS + ROUGH}:
    try:
        value = eval(text, names)
        found[text] = value if isinstance(value, (bool, int)) else spp.to_text(value, 10)
    except Exception as error:
        found[text] = repr(error)
print(json.dumps(found))
"""
MAKER = """
import json
receiver = spp.Receiver(iono="none", tropo="none")
with open(LOG, "rb") as log:
    fix = receiver.feed(log.read())[-1]
mark = receiver.solution()
small = [fix.height, fix.pdop, fix.hdop, mark.height] + list(mark.radius95.values())
small += list(fix.sigma) + list(fix.velocity) + list(mark.scatter_xyz)
print(json.dumps({
    "plain": [type(x) is type(1.5) for x in small + [fix.lat]],
    "height": f"{fix.height:.1f}",
    "degrees": [str(fix.lat), spp.to_text(fix.lon, 9), repr(mark.lat), f"{mark.lon}"],
    "counts": [int(fix.lat * 10**7), int(fix.lon % 1 * 10**7)],
    "xyz": [spp.to_text(x, 3) for x in mark.xyz],
    "nmea": spp.to_nmea(fix),
}))
"""
PLACE = SCENE.but(count=24, lat_deg=-22.12345675, lon_deg=-47.98765435, height_m=850.32)
BOARDS = ["32-bit floats", "unix", *micropython.VERSIONS]


@pytest.fixture(scope="module")
def short_spp():
    return float32.load()


@pytest.fixture
def result_on(tmp_path, capsys, short_spp):
    def result(board, code):
        if board == "32-bit floats":
            exec(code, {"spp": short_spp, "LOG": tmp_path / "file1"})
            return json.loads(capsys.readouterr().out)
        micropython.compiled(tmp_path, "kernel,ubx,static,nmea", wide=True)
        code = "import spp\nLOG = 'file1'" + code
        if board == "unix":
            done = micropython.script(tmp_path, code)
        else:
            done = micropython.script_on(board, tmp_path, code)
        assert done.status == 0, done.out + done.err
        return json.loads(done.out)

    return result


@pytest.mark.parametrize("board", BOARDS)
def test_every_operator(result_on, board):
    found, wrong = result_on(board, ARITHMETIC), {}
    for text in SUMS + WHOLES + TRUTHS + ROUGH:
        exact, value = eval(text, {k: Fraction(v) for k, v in VALUES.items()}), found[text]
        if text in WHOLES + TRUTHS:
            is_right = value == exact and type(value) is type(exact)
        else:
            within = abs(exact) * 2e-6 if text in ROUGH else 1e-10
            is_right = "Error" not in value and abs(Fraction(value) - Fraction(exact)) <= within
        if not is_right:
            wrong[text] = value, float(exact)
    assert wrong == {}


def assert_sentences(text, scene):
    lines = text.splitlines(keepends=True)
    gga, rmc = (library("pynmea2").parse(line, check=True) for line in lines)
    assert all(line.endswith("\r\n") and len(line) <= 82 for line in lines)
    assert (gga.sentence_type, rmc.sentence_type, rmc.status) == ("GGA", "RMC", "A")
    for sentence in gga, rmc:  # a millionth of a minute is 2 mm
        place = sentence.latitude, sentence.longitude
        assert place == pytest.approx((scene.lat_deg, scene.lon_deg), abs=2e-7)
        assert sentence.timestamp.replace(tzinfo=None) == time(15, 0, 5)  # GPS's 15:00:23
    assert rmc.datestamp == date(2024, 1, 10) and rmc.spd_over_grnd < 0.05
    assert gga.altitude == pytest.approx(scene.height_m, abs=0.02)


@pytest.mark.parametrize("board", BOARDS)
def test_small_quantities_are_floats_and_coordinates_keep_their_digits(result_on, tmp_path, board):
    """The copy has no tides, and so the scene has none."""
    scene = PLACE.but(tides=board == "32-bit floats")
    written(tmp_path, log_of(scene))
    found = result_on(board, MAKER)
    assert found["plain"] == [True] * 15 + [False] and found["height"] == "850.3"
    degrees = list(map(float, found["degrees"]))
    assert degrees == pytest.approx([scene.lat_deg, scene.lon_deg] * 2, abs=2e-7)
    assert found["counts"] == pytest.approx([-221234567, 123456], abs=2)
    assert math.dist(map(float, found["xyz"]), scene.xyz) < 0.02
    assert_sentences(found["nmea"], scene)


@pytest.mark.parametrize("decimals", [0, 1, 4, 9])
@pytest.mark.parametrize(
    "text", ["0", "7", "-0.26", "0.99999999996", "-179.123456789012", "26559999.99996", "0.00012"]
)
def test_to_text_rounds_as_exact_decimals_do(short_spp, text, decimals):
    wanted = f"{Decimal(text):.{decimals}f}"
    assert short_spp.to_text(short_spp._wide(text), decimals) == wanted
    if abs(float(text)) < 1e6:  # a double has sixteen digits
        assert spp.to_text(float(text), decimals) == wanted


@pytest.mark.parametrize("number", [850.25, -3, 2**40 + 1, 0.0])
def test_to_text_takes_a_boards_plain_numbers_too(short_spp, number):
    assert short_spp.to_text(number, 2) == spp.to_text(number, 2) == f"{Decimal(number):.2f}"


@pytest.mark.parametrize("lat_deg, lon_deg", [(0.5, 179.9999999999), (-9.9999999999, -0.25)])
def test_to_nmea_in_a_copy_without_files(tmp_path, lat_deg, lon_deg):
    small = cut(tmp_path, "kernel,ubx,nmea")
    scene = PLACE.but(lat_deg=lat_deg, lon_deg=lon_deg, tides=False)
    text = small.to_nmea(small.Receiver(**VACUUM).feed(log_of(scene))[-1])
    assert_sentences(text, scene)
    assert "solve" not in vars(small) and not re.search(r"60\.\d{6},", text)


def test_to_nmea_gives_what_the_command_writes(tmp_path):
    (path,) = written(tmp_path, log_of(PLACE))
    note, sentences = command(path, "--format=nmea").out.split("\r\n", 1)
    assert note.startswith("$GPTXT") and "".join(map(spp.to_nmea, spp.fixes(path))) == sentences


def test_a_copy_names_the_part_for_to_nmea_and_has_to_text(tmp_path):
    small = cut(tmp_path, "kernel")
    assert small.to_text(1.5, 3) == "1.500"
    with pytest.raises(AttributeError, match="--keep nmea"):
        small.to_nmea(None)
