"""The real data that may lie beside the project. docs/figures.md says where it can be had."""

import gzip
import hashlib
import io
import json
import tempfile
import zipfile
from pathlib import Path

import pytest
from support import ROOT, library

DATA = ROOT.parent / "shared" / "data"
NAMES = [
    "bele_2024_010",
    "chpi_2004_001",
    "asc1_2003_103",
    "ramo_2000_125",
    "amc2_2003_303",
    "usno_2005_020",
    "esbc_2020_177",
    "tlse_2022_001",
    "schv75_2022_184",
]


def folder(name):
    return DATA / name if (DATA / name).is_dir() else pytest.skip(f"no ../shared/data/{name}")


def station(name):
    """Return what is known of a station: its files, true position and the peers' errors."""
    listed = json.loads((folder(name).parent / "sets.json").read_text())
    return next(entry for entry in listed if entry["name"] == name)


def stored(name, *keys):
    """Return a station's files as they were downloaded."""
    entries = [station(name)[key] for key in keys or ("obs", "nav")]
    return [folder(name) / f for e in entries for f in (e if isinstance(e, list) else [e])]


def unpacked(path):
    """Return a file's bytes as other programs than ours unpack them."""
    raw = path.read_bytes()
    if raw[:2] == b"\x1f\x8b":
        raw = gzip.decompress(raw)
    elif raw[:2] == b"PK":
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            raw = archive.read(archive.namelist()[0])
    return library("hatanaka").crx2rnx(raw) if b"COMPACT RINEX" in raw[:80] else raw


def plain_copy(path):
    digest = hashlib.sha1(path.read_bytes()).hexdigest()[:12]
    copy = Path(tempfile.gettempdir(), "spp-tests", digest, path.stem.replace(".crx", ".rnx"))
    if not copy.exists():
        copy.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=copy.parent, delete=False) as part:
            part.write(unpacked(path))
        Path(part.name).replace(copy)
    return copy


def plain(name, *keys):
    return [plain_copy(path) for path in stored(name, *keys)]
