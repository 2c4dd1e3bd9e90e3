"""The file's shape: a kernel that names no part, parts that declare their needs, and --keep."""

import ast
import builtins
import gzip
import importlib.util
import math
import re
import shutil
import subprocess
import symtable
import sys
from pathlib import Path
from typing import NamedTuple

import pytest
import rinex
import sample
import simulator
from support import (
    PERFECT,
    ROOT,
    command,
    library,
    nav,
    obs,
    program,
    replaced,
    streams,
    written,
    zipped,
)

import spp

TEXT = (ROOT / "spp.py").read_text(encoding="utf-8")
SAMPLE = ROOT / "data/sample.obs", ROOT / "data/sample.nav"

# The kernel's last sections define these, and earlier ones may name them: the table in which parts
# enter themselves, and the types that a hook is given.
SEAMS = "_PARTS", "_FrontEnd", "_Model", "_Run"


class Section(NamedTuple):
    title: str
    part: str
    needs: list
    defined: set
    used: set


def global_names(table):
    """Return the global names that a scope and those within it refer to."""
    is_top = table.get_type() == "module"
    symbols = [s for s in table.get_symbols() if s.is_referenced() and (is_top or s.is_global())]
    return {s.get_name() for s in symbols}.union(*map(global_names, table.get_children()))


def quoted_names(code):
    """Return the names in the annotations that are quoted."""
    nodes = list(ast.walk(ast.parse(code)))
    notes = [getattr(node, field, None) for node in nodes for field in ("annotation", "returns")]
    texts = [note.value for note in notes if isinstance(note, ast.Constant) and note.value]
    return {n.id for text in texts for n in ast.walk(ast.parse(text)) if isinstance(n, ast.Name)}


def sections(text):
    head, *pieces = re.split(r"^# ={20,}\n", text, flags=re.MULTILINE)
    for banner, code in [("# The head\n", head), *zip(pieces[::2], pieces[1::2])]:
        part, needs = (
            re.match(r"# Part (\w+): ", banner),
            re.search(r"# (?:Needs|Joins): (.*)", banner),
        )
        table = symtable.symtable(code, "spp.py", "exec")
        defined = {s.get_name() for s in table.get_symbols() if s.is_assigned() or s.is_imported()}
        yield Section(
            banner.split("\n")[0][2:],
            part[1] if part else "",
            needs[1].split(", ") if needs else [],
            defined - {"__all__"} if part else defined,
            global_names(table) | quoted_names(code),
        )


def trespasses(text):
    """Return each section's names that come from below it, or from a part it does not declare."""
    core, parts, found = {*dir(builtins), "__file__", *SEAMS}, {}, {}
    for section in sections(text):
        known = section.defined.union(*(parts[name] for name in section.needs))
        if unknown := section.used - known - core:
            found[section.title] = unknown
        if section.part:
            parts[section.part] = known
        else:
            core |= known
    return found


PARTS = [section.part for section in sections(TEXT) if section.part]


def cut(folder, parts):
    """Return the module of a copy with some parts."""
    path = folder / "small.py"
    assert command("--keep", parts, "-o", path) == (0, "", "")
    spec = importlib.util.spec_from_file_location("small", path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@pytest.fixture(scope="module")
def core(tmp_path_factory):
    return cut(tmp_path_factory.mktemp("core"), "none")


def test_no_section_uses_a_name_from_below_or_from_a_part_that_it_does_not_declare():
    assert trespasses(TEXT) == {}


def test_that_check_sees_each_kind_of_trespass():
    early = replaced(TEXT, "    # Return GPS time minus UTC.", "    _Arcs(), _Site(0)")
    assert trespasses(early) == {"Time": {"_Arcs", "_Site"}}
    undeclared = trespasses(
        replaced(TEXT, "# Needs: dual, timelines, paging", "# Needs: dual, paging")
    )
    assert list(undeclared.values()) == [{"_Node", "_Timeline"}]


def test_no_name_is_defined_by_two_sections():
    names = [name for section in sections(TEXT) for name in section.defined]
    assert {name for name in names if names.count(name) > 1} == set()


def test_the_parts_stand_together_between_the_core_and_the_start():
    kinds = "".join("p" if section.part else "c" for section in sections(TEXT))
    assert re.fullmatch("c+p+c", kinds)


def assert_clean(folder):
    subprocess.run([program("mpy-cross"), "-O3", "small.py"], cwd=folder, check=True)
    ruff = [program("ruff"), "--config", ROOT / "pyproject.toml"]
    subprocess.run([*ruff, "check", "--no-cache", "small.py"], cwd=folder, check=True)
    subprocess.run([*ruff, "format", "--no-cache", "--diff", "small.py"], cwd=folder, check=True)


@pytest.mark.parametrize("part", ["none", *PARTS])
def test_the_command_with_each_part_solves_the_sample_passes_ruff_and_compiles(part, tmp_path):
    small = cut(tmp_path, part)
    found = small.solve(*SAMPLE, end="+900")
    assert found.solved == 31 and math.dist(found.xyz, sample.SCENE.xyz) < 8
    assert set(spp.__all__) - set(small.__all__) <= {"Detail", "to_nmea"}
    assert small.Fix._fields == spp.Fix._fields
    assert_clean(tmp_path)


@pytest.mark.parametrize("parts", ["kernel", "kernel,ubx", "kernel,ubx,carrier", "kernel,rtcm"])
def test_a_kernels_copy_opens_nothing_prints_nothing_and_never_waits(parts, tmp_path):
    small = cut(tmp_path, parts)
    used = set().union(*(s.used for s in sections(Path(small.__file__).read_text("utf-8"))))
    assert not used & {"open", "print", "input", "os", "time"}
    assert_clean(tmp_path)
    with pytest.raises(small.UsageError, match="--keep files"):
        small.Receiver(SAMPLE[1])
    with pytest.raises(AttributeError, match="--keep files"):
        small.solve(*SAMPLE)


def test_the_kernel_names_the_parts_that_decode_bytes_and_sum_up(tmp_path):
    small = cut(tmp_path, "kernel")
    with pytest.raises(small.UsageError, match="--keep ubx"):
        small.Receiver().feed(b"")
    with pytest.raises(small.UsageError, match="--keep static"):
        small.Receiver().solution()
    with pytest.raises(small.UsageError, match="--keep static"):
        small.Receiver().pop_marks()


def test_a_copy_with_every_part_is_the_file_itself_with_all_of_it_for_boards():
    whole = TEXT.replace("_UNCUT = const(True)", "_UNCUT = const(False)", 1)
    copy = command("--keep", "all").out
    assert command("--keep", ",".join(PARTS)).out == copy
    assert copy == whole


def test_a_copys_help_has_only_examples_that_it_can_run(core, capsys):
    assert core.main(["--help"]) == 0
    assert capsys.readouterr().out.split("examples:")[1].split() == ["spp", "base.24o", "base.24n"]


def test_auto_takes_the_best_model_that_the_copy_has(core, tmp_path):
    assert core.solve(*SAMPLE, end="+900").iono == "klobuchar"
    assert cut(tmp_path, "carrier").solve(*SAMPLE, end="+900").iono == "carrier"


def test_the_core_keeps_its_api_options_and_formats(core, capsys):
    scene = PERFECT.but(systems="GE")
    options = {"systems": "E", "start": "15:01", "end": "15:02", "iono": "none", "tropo": "none"}
    fixes = list(core.fixes(*streams([obs(scene), nav(scene)]), **options))
    assert len(fixes) == 3 and math.dist(fixes[0].xyz, scene.xyz) < 0.4  # it has no tides
    for form, start in ("text", "Station"), ("json", "{"), ("csv", "time,"):
        assert core.main([*SAMPLE, "--end=+60", "--format", form]) == 0
        assert capsys.readouterr().out.startswith(start)


@pytest.mark.parametrize(
    "words, part",
    [
        ("--iono carrier", "carrier"),
        ("--iono slab", "thesis"),
        ("--fit pooled", "thesis"),
        ("--compare", "compare"),
        ("--window 60", "windows"),
        ("--max-satellites 12", "roster"),
        ("--systems GR", "glonass"),
        ("--orbits precise", "precise"),
        ("--datum sad69", "datums"),
        ("--geoid a.gtx", "geoid"),
        ("--format gpx", "formats"),
        ("-o a.html", "report"),
        ("--keep none", "keep"),
    ],
)
def test_a_copy_names_the_part_for_an_option_or_a_value(core, capsys, words, part):
    assert core.main([*SAMPLE, *words.split()]) == 2
    assert f"--keep {part}" in capsys.readouterr().err.splitlines()[-1]


FILES = {
    "gzip": (lambda: gzip.compress(obs().encode()), "packing"),
    "zip": (lambda: zipped(obs().encode()), "packing"),
    "Hatanaka": (lambda: library("hatanaka").rnx2crx(obs().encode()), "hatanaka"),
    "SP3": (lambda: rinex.sp3(simulator.precise(PERFECT)), "precise"),
    "clocks": (lambda: rinex.clocks(simulator.precise(PERFECT)), "precise"),
    "IONEX": (lambda: rinex.ionex(PERFECT.start, simulator.tropical_tecu, 1), "maps"),
    "u-blox": (lambda: (ROOT / "data/sample.ubx").read_bytes()[77:], "ubx"),
}


@pytest.mark.parametrize("kind", FILES)
def test_a_copy_names_the_part_for_a_kind_of_file(core, capsys, tmp_path, kind):
    make, part = FILES[kind]
    assert core.main([*SAMPLE, *written(tmp_path, make())]) == 1
    assert f"--keep {part}" in capsys.readouterr().err.splitlines()[-1]


def test_a_copy_names_the_part_for_a_function_and_for_a_system_that_it_passes_over(core):
    with pytest.raises(AttributeError, match="--keep tropospheres"):
        core.herring(0, 0, 15)
    scene = PERFECT.but(systems="GR")
    assert "--keep glonass" in "".join(core.solve(*streams([obs(scene), nav(scene)])).warnings)
    assert core.solve(*streams([obs(scene), nav(scene)]), systems="G").warnings == []


def test_a_copy_names_the_part_for_a_file_that_it_found_and_then_missed(core, capsys, tmp_path):
    written(tmp_path, obs(), gzip.compress(nav().encode()))
    assert core.main([tmp_path]) == 1
    assert "--keep packing" in capsys.readouterr().err.splitlines()[-1]
    written(tmp_path, obs(), f"{'2.11':>9}{'':11}{'G: GLONASS NAV DATA':40}RINEX VERSION / TYPE\n")
    assert core.main([tmp_path]) == 1
    assert "--keep glonass" in capsys.readouterr().err.splitlines()[-1]


def test_a_copy_of_a_copy_still_knows_all_that_it_lacks(tmp_path, core):
    assert cut(tmp_path, "keep,dual").main(["--keep=none", "-o", tmp_path / "again.py"]) == 0
    assert (tmp_path / "again.py").read_text("utf-8") == Path(core.__file__).read_text("utf-8")


def test_list_gives_each_parts_name_lines_and_job():
    rows = [line.split(None, 3) for line in command("--keep", "list").out.splitlines()]
    assert [row[0] for row in rows] == PARTS
    assert all(10 < int(lines) < 1000 and len(job) > 10 for _, lines, _, job in rows)


@pytest.mark.parametrize("parts", ["carier", "carrier,x", ""])
def test_a_wrong_name_lists_the_right_ones(parts):
    done = command("--keep", parts)
    assert (done.status, done.out) == (2, "") and all(part in done.err for part in PARTS)


@pytest.mark.parametrize("words", ["carrier ubx -o a.py", "none -o a.obs", "none -o a.mpy"])
def test_a_stray_word_or_an_output_that_is_no_python_is_refused(words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert command("--keep", *words.split()).status == 2 and not list(tmp_path.iterdir())


def test_the_command_never_overwrites_itself(tmp_path):
    shutil.copy(ROOT / "spp.py", tmp_path)
    (tmp_path / "link.py").symlink_to("spp.py")
    for target in "spp.py", "./link.py":
        words = [sys.executable, "spp.py", "--keep", "none", "-o", target]
        done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 2 and "overwrite" in done.stderr
    assert (tmp_path / "spp.py").read_text(encoding="utf-8") == TEXT


def test_the_docs_example_of_a_part_works(tmp_path):
    example = re.search(r"```python\n(.*?)```", (ROOT / "docs/parts.md").read_text("utf-8"), re.S)
    start = TEXT.rindex("# ====", 0, TEXT.index("# The start\n"))
    (tmp_path / "spp.py").write_text(TEXT[:start] + example[1] + "\n\n" + TEXT[start:], "utf-8")

    def run(*words):
        return subprocess.run(
            [sys.executable, *words], cwd=tmp_path, capture_output=True, text=True
        )

    said = run("spp.py", *SAMPLE, "--end=+600", "--format=where").stdout
    assert list(map(float, said.split())) == pytest.approx([-22, -47.9], abs=1e-4)
    run("spp.py", "--keep=none", "-o", "core.py")
    assert "--keep where" in run("core.py", *SAMPLE, "--format=where").stderr
