import codecs
import tomllib

import pytest

from shared.errors import InputError
from shared.text import read_text

TEXT = 'name = "Café €"\nbus = 3\n'


def read(tmp_path, data, max_bytes=1000):
    (path := tmp_path / "home.toml").write_bytes(data)
    return read_text(path, max_bytes=max_bytes)


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_a_config_file_survives_how_it_was_saved(tmp_path, encoding, line_end):
    text = read(tmp_path, TEXT.replace("\n", line_end).encode(encoding))
    assert tomllib.loads(text) == {"name": "Café €", "bus": 3}


def test_one_legacy_byte_leaves_the_utf8_around_it_alone(tmp_path):
    assert read(tmp_path, "Zürich ".encode() + "Zürich".encode("cp1252")) == "Zürich Zürich"


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"x" * 1001, "larger than the limit"),
        (b"PK\x03\x04\x14\x00\x06\x00 a workbook is a zip archive", "not a text file"),
        (codecs.BOM_UTF16_LE + b"a\x00b", "broken utf-16"),
    ],
)
def test_a_refusal_names_the_file_and_the_cause(tmp_path, data, cause):
    with pytest.raises(InputError, match=f"home.toml: {cause}"):
        read(tmp_path, data)


def test_a_missing_file_is_an_input_error(tmp_path):
    with pytest.raises(InputError, match=r"absent\.csv: No such file"):
        read_text(tmp_path / "absent.csv", max_bytes=10)
