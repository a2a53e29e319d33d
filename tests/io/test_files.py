import codecs
import os

import pytest

from jaxnf.cases import bundled_cases
from jaxnf.errors import InputError
from jaxnf.io import files, load_case
from jaxnf.io.files import check_writable, write_atomically
from tests.io.sample_files import DYR, MATPOWER, RAW, SAMPLES, TOML, read, warns

SPELLINGS = {
    "utf-8 with a mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-le"),
    "utf-32": lambda text: text.encode("utf-32"),
    "windows-1252": lambda text: text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", "\n \t\n")).encode(),
    "tabs": lambda text: text.replace(", ", ",\t").replace("\n", "\t\n").encode(),
    "no final newline": lambda text: text.rstrip().encode(),
    "dos end of file": lambda text: text.encode() + b"\x1a",
}


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize(
    ("text", "suffix", "dyr"),
    [(RAW, ".raw", DYR), (MATPOWER, ".m", None), (TOML, ".toml", None)],
    ids=["raw", "m", "toml"],
)
def test_every_reader_takes_every_spelling_of_a_text_file(tmp_path, spelling, text, suffix, dyr):
    folder = tmp_path / "my grids"
    folder.mkdir()
    path, dyr_path = folder / f"grid{suffix.upper()}", folder / "grid.DYR"
    path.write_bytes(SPELLINGS[spelling](text))
    dyr_path.write_bytes(SPELLINGS[spelling](dyr or ""))
    case = load_case(path, dyr and dyr_path)
    assert case == read(text, suffix, dyr)
    assert warns(case, "Windows-1252") == (spelling == "windows-1252")


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("two-aera", "Nearest: two-area"),
        ("absent.raw", "Cannot read absent.raw"),
        ("grid.sav", "not grid.sav"),
        (SAMPLES / "grid.dyr", "with --dyr"),
    ],
)
def test_a_wrong_name_gets_a_remedy(name, message):
    with pytest.raises(InputError, match=message):
        load_case(name)


@pytest.mark.parametrize("suffix", [".raw", ".m", ".toml"])
@pytest.mark.parametrize("content", [b"", b"\n\n", b"PK\x03\x04\x00\x00\xff", b"just some words\n"])
def test_what_is_no_case_is_refused_by_name(tmp_path, suffix, content):
    (tmp_path / f"odd{suffix}").write_bytes(content)
    with pytest.raises(InputError, match="odd"):
        load_case(tmp_path / f"odd{suffix}")


def test_a_file_over_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "MAX_FILE_BYTES", 2**20)
    (tmp_path / "big.raw").write_bytes(b" " * (2**20 + 1))
    with pytest.raises(InputError, match="limit of 1 MiB"):
        load_case(tmp_path / "big.raw")
    (tmp_path / "long.raw").write_bytes(b"\n" * (files.MAX_LINES + 1))
    with pytest.raises(InputError, match="limit of 1,000,000 lines"):
        load_case(tmp_path / "long.raw")


@pytest.mark.parametrize("name", bundled_cases())
def test_each_bundled_case_loads_without_warnings(name):
    case = load_case(name)
    assert (case.name, case.description, case.warnings) == (name, bundled_cases()[name], ())


def test_writing_replaces_the_file_and_leaves_nothing_else(tmp_path):
    (tmp_path / "out.txt").write_text("old")
    write_atomically(tmp_path / "out.txt", "é\r\n")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == ["é\r\n".encode()]


def test_a_full_disk_leaves_the_old_file(tmp_path, monkeypatch):
    def fail(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "out.txt").write_text("old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(InputError, match="no space left"):
        write_atomically(tmp_path / "out.txt", "new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_destination_is_checked_without_being_made(tmp_path):
    check_writable(tmp_path / "new.txt")
    assert not list(tmp_path.iterdir())
    for path, message in ((tmp_path, "is a folder"), (tmp_path / "absent" / "new.txt", "its folder exists")):
        with pytest.raises(InputError, match=message):
            check_writable(path)
