"""--notes: a spreadsheet that gives each mark its name and antenna height."""

import math
import struct

import pytest
from fieldwork import (
    FAR,
    HERE,
    NEAR,
    STOPS,
    WALK,
    WORDS,
    as_rinex,
    as_ubx,
    assert_rows,
    on_pole,
    result,
    saved,
    table,
    warned,
    xyz_of,
)
from support import command, library

import spp

PLAIN = "mark,name,antenna_height\nP1,São João,1.5\nP2,Ponte,2.30\n"
BRAZILIAN = PLAIN.replace(",", ";").replace(".", ",")
FORMS = {
    "plain": PLAIN.encode(),
    "no last newline": PLAIN.strip().encode(),
    "Excel's UTF-8": PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
    "Excel in Brazil": BRAZILIAN.replace("\n", "\r\n").encode("cp1252"),
    "Excel's Unicode text": BRAZILIAN.replace(";", "\t").replace("\n", "\r\n").encode("utf-16"),
    "old Mac lines": PLAIN.replace("\n", "\r").encode(),
    "separator line": ("sep=;\n" + BRAZILIAN).encode(),
    "title and empty rows": ("Field book;;\n;;\n" + BRAZILIAN + ";;\n\n").encode(),
    "letter case": "MARK,Name,Antenna Height (m)\np1,São João,1.5\np2,Ponte,2.3\n".encode(),
    "unit in brackets": PLAIN.replace("height", "height [m]").encode(),
    "unit in the name": PLAIN.replace("height", "height_m").encode(),
    "units in the cells": PLAIN.replace("1.5", "1.5 m").replace("2.30", "2.30m").encode(),
    "blanks": PLAIN.replace(",", " , ").encode(),
    "quoted commas": 'mark,name,antenna_height\n"P1","São João","1,5"\nP2,Ponte,"2,3"\n'.encode(),
    "other columns": (
        'antenna_height,crew,mark,remark,name\n2.3,A,P2,"wet;\nwindy",Ponte\n1.5,B,P1,,São João\n'
    ).encode(),
    "a row twice": (PLAIN + "P1,São João,1.50\n").encode(),
}


@pytest.fixture
def day(tmp_path):
    """Two raw logs, on poles of 1.5 and 2.3 m."""
    files = {"P1.ubx": as_ubx(on_pole(HERE, 1.5), slice(5))}
    saved(tmp_path / "day", {**files, "P2.ubx": as_ubx(on_pole(NEAR, 2.3), slice(20, 25))})
    return tmp_path / "day"


@pytest.fixture
def notes(tmp_path):
    def write(content):
        path = tmp_path / "notes.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return f"--notes={path}"

    return write


def names_and_poles(rows):
    return [(row["station"], float(row["antenna_height"])) for row in rows]


@pytest.mark.parametrize("form", FORMS)
def test_each_mark_takes_its_name_and_its_pole(day, notes, form):
    rows, warnings = table(day, notes(FORMS[form]))
    assert names_and_poles(rows) == [("São João", 1.5), ("Ponte", 2.3)] and not warnings
    assert_rows(rows, ("P1", HERE, 5), ("P2", NEAR, 5))


def test_names_alone_leave_the_typed_height(day, notes):
    rows, warnings = table(day, notes("mark,name\nP2,Ponte\n"), "--antenna-height=1.5")
    assert names_and_poles(rows) == [("P1", 1.5), ("Ponte", 1.5)] and not warnings


def test_a_mark_that_is_left_without_a_height_is_named(day, notes):
    rows, warnings = table(day, notes("mark,antenna_height\nP1,1.5\nP2,\n"))
    assert names_and_poles(rows) == [("P1", 1.5), ("P2", 0)]
    assert len(warnings) == 1 and warned(warnings, "P2", "antenna height")


@pytest.mark.parametrize("words", [[], ["--antenna-height=9"]])
def test_a_height_replaces_the_headers_and_the_typed_one_even_if_it_is_zero(tmp_path, notes, words):
    paths = saved(tmp_path, {"a.obs": as_rinex(on_pole(HERE, 2), slice(5), "P1")})
    (row,), _ = table(*paths, notes("mark,antenna_height\nP1,0\n"), *words)
    assert_rows([row], ("P1", HERE.but(height_m=HERE.height_m + 2), 5))


def test_the_stops_of_a_walk_are_noted_by_their_labels(tmp_path, notes):
    paths = saved(tmp_path, {"walk.ubx": as_ubx(on_pole(WALK, 2))})
    text = "mark,name,antenna_height\nwalk-3,Gate,2\nwalk-1,Well,2\n"
    rows, _ = table(*paths, notes(text), "--antenna-height=2")
    assert [row["station"] for row in rows] == ["Well", "walk", "Gate"]
    assert all(math.dist(xyz_of(row), stop) < 0.01 for row, stop in zip(rows, STOPS))


def test_the_table_itself_can_be_filled_in_as_the_notes(day, notes):
    head, first, second = command(day, *WORDS, "--format=marks").out.splitlines()
    lines = head + ",name", first.replace(",0.0000,", ",1.5,") + ",Well", second + ","
    rows, _ = table(day, notes("\n".join(lines)))
    assert names_and_poles(rows) == [("Well", 1.5), ("P2", 0)]


def test_every_coordinate_in_the_result_is_lowered(day, notes, tmp_path):
    (tmp_path / "flat.gtx").write_bytes(struct.pack(">4d2i4f", -30, -50, 10, 10, 2, 2, *[-7] * 4))
    words = "--geoid", tmp_path / "flat.gtx", "--reference=-22,-47.9,850", "--compare"
    found = result(day, notes(PLAIN), *words)
    (vacuum,) = [model for model in found["comparison"] if model["iono"] == "none"]
    for position in found, found["occupations"][0], vacuum, vacuum["occupations"][0]:
        assert math.dist(position["xyz"], HERE.xyz) < 0.01
        assert (position["height"], position["orthometric"]) == pytest.approx((850, 857), abs=0.01)
        assert position["deviation"]["spatial"] < 0.01


def test_windows_are_lowered_with_their_marks(day, notes):
    windows = [w for w in result(day, notes(PLAIN), "--window=30")["windows"] if w["solved"]]
    # From 15:00:00 to 15:00:40 there are two, and from 15:03:20 to 15:04:00 three.
    assert [window["height"] for window in windows] == pytest.approx([850] * 5, abs=0.01)


def test_the_api_takes_a_path(day, tmp_path):
    (tmp_path / "notes.csv").write_text(PLAIN, "utf-8")
    marks = spp.solve(day, notes=tmp_path / "notes.csv", iono="none", tropo="none").occupations
    assert [(m["mark"], m["station"]) for m in marks] == [("P1", "São João"), ("P2", "Ponte")]


def test_waypoints_and_text_have_the_name_beside_the_label(day, notes):
    words = day, *WORDS, notes(PLAIN)
    points = library("gpxpy").parse(command(*words, "--format=gpx").out).waypoints
    assert [point.name for point in points] == ["São João (P1)", "Ponte (P2)"]
    assert [point.elevation for point in points] == pytest.approx([850, 850], abs=0.01)
    assert "Ponte (P2)" in command(*words).out


def test_a_name_stays_text_in_a_spreadsheet_and_a_terminal(day, notes):
    rows, _ = table(day, notes('mark,name\nP1,=1+1\nP2,"a,\x1b[2J""b"""\n'))
    assert rows[0]["station"] == "'=1+1"
    assert rows[1]["station"].endswith('[2J"b"') and "\x1b" not in rows[1]["station"]


@pytest.mark.parametrize("label", ["P9", ""])
def test_a_row_that_matches_no_mark_is_warned_of_with_the_labels(day, notes, label):
    rows, warnings = table(day, notes(PLAIN + f"{label},Lost,1.8\n"))
    assert len(rows) == 2 and len(warnings) == 1
    assert warned(warnings, "notes.csv", "4", f"'{label}'", "P1, P2")


def test_a_mark_that_was_not_solved_can_have_a_row(day, notes):
    (day / "P3.ubx").write_bytes(as_ubx(FAR.but(count=2, start=FAR.start.replace(day=17))))
    rows, warnings = table(day, notes(PLAIN + "P3,Lost,1.8\n"))
    assert len(rows) == 2 and warned(warnings, "P3 has no row") and not warned(warnings, "matches")


@pytest.mark.parametrize(
    "content, said",
    [
        ("", "columns mark"),
        ("P1,Well,1.5\n", "columns mark"),
        ("mark,remark\nP1,wet\n", "columns mark"),
        (b"PK\x03\x04\x14\0\x06\0\xff\xfe" * 50, "CSV"),
        ('mark,name\nP1,"Well\nP2,Ponte\n', "quote"),
        ('mark,name\nP1,"' + "x" * 200000, "notes.csv"),
        ("mark,antenna_height\nP1,1,5\n", "line 2: the row has more cells"),
        ("mark,antenna_height\nP1,1.5\nP2,tall\n", "line 3: 'tall'"),
        ("mark,antenna_height\nP1,150 cm\n", "metres"),
        ("mark,antenna_height\nP1,15mm\n", "metres"),
        ("mark,antenna_height\nP1,150\n", "metres"),
        ("mark,antenna_height (cm)\nP1,95\n", "metres"),
        ("mark,antenna_height (ft)\nP1,6.5\n", "metres"),
        ("mark,antenna_height\nP1,nan\n", "metres"),
        ("mark,antenna_height\nP1,1.5\np1,1.6\n", "line 3: 'p1' is in line 2"),
    ],
    ids=lambda value: ascii(value)[:50],
)
def test_notes_that_cannot_be_trusted_stop_the_run(day, notes, content, said):
    done = command(day, notes(content))
    assert (done.status, done.out) == (1, "")
    assert "notes.csv" in done.err and said in done.err and done.err.count("\n") == 1


@pytest.mark.parametrize("name", ["absent.csv", "day"])
def test_notes_that_cannot_be_opened_are_named(day, name):
    done = command(day, "--notes", day.parent / name)
    assert done.status == 1 and name in done.err


def test_notes_in_the_folder_are_not_called_skipped_and_are_never_overwritten(day):
    (path := day / "notes.csv").write_text(PLAIN, "utf-8")
    assert command(day, "--notes", path, "--format=marks", "-o", path).status == 2
    assert table(day, "--notes", path)[1] == []
