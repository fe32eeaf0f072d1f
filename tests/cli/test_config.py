import numpy as np
import pytest

from streamer.cli.config import read_config
from streamer.errors import UserError
from streamer.settings import Settings

TEXT = """# Raum 2, Müller
channel = ["O1+O2", 3]
event = "süß=S*"
band = [1, 30.5]
invert = true
mains = 50
unit = "µV"
trigger_mask = 0xff
"""
VALUES = {
    "channel": ("O1+O2", "3"),
    "event": ("süß=S*",),
    "band": (1.0, 30.5),
    "invert": True,
    "mains": "50",
    "unit": "uV",
    "trigger_mask": 255,
}


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "lab.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_config(tmp_path / "lab.toml")

    return read


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_any_encoding_and_line_ending(read, encoding, newline):
    assert read(TEXT.replace("\n", newline).encode(encoding)) == VALUES


@pytest.mark.parametrize(
    "text",
    [
        TEXT.replace("trigger_mask", "Trigger-Mask").replace("band", "BAND"),
        TEXT.replace(" = ", "\xa0=\xa0"),
        TEXT.replace("\n", "  \n\n") + "\x1a",
        TEXT.replace("band =", "[Trials]\nband ="),
    ],
)
def test_other_ways_to_type_it(read, text):
    assert read(text) == VALUES


def test_paths_are_relative_to_the_file_with_either_slash(read, tmp_path):
    values = read("out = 'data\\new'\nevents_file = 'a/events.tsv'\ndevice = 'cap.toml'")
    assert values == {
        "out": str(tmp_path / "data" / "new"),
        "events_file": str(tmp_path / "a" / "events.tsv"),
        "device": str(tmp_path / "cap.toml"),
    }
    assert read("device = 'muse'") == {"device": "muse"}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("chanel = 'Oz'", "Did you mean 'channel'"),
        ("mu = 'much'", "--mu cannot be 'much'"),
        ("mu = 1\n[more]\nMU = 2", "given twice"),
        ("channel = Oz", "line 1.*Put text in quotes"),
        ("channel = “Oz”", "straight quotes"),
        ("invert = True", "lower case"),
        ("mu = 2,5", "decimal point"),
        ("band = 1 40", "in brackets"),
        ('out = "C:\\Users\\ann"', "single quotes"),
        ('out = "data\\new"', "single quotes"),
        ("a = " + "[" * 5000, "nested too deeply"),
        ("#" * 2_000_000, "over 1 MiB"),
        (b"PK\3\4\0\0\x08\1\2\3\4\5", "not a text file"),
    ],
    ids=lambda value: repr(value[:20]),
)
def test_a_mistake_names_the_file_and_the_cure(read, text, cause):
    with pytest.raises(UserError, match=f"lab.toml.*{cause}"):
        read(text)


def test_a_missing_file_and_a_folder(tmp_path):
    with pytest.raises(UserError, match="does not exist"):
        read_config(tmp_path / "lab.toml")
    with pytest.raises(UserError, match="is a folder"):
        read_config(tmp_path)


def test_settings_take_numpy_numbers_and_arrays():
    given = Settings(
        band=np.array([2, 30]), mu=np.float32(1.5), max_trials=np.int64(90), frequency=np.array([7.5])
    )
    assert given == Settings(band=(2, 30), mu=1.5, max_trials=90, frequency=7.5)
    assert Settings(peak_window=(np.float64(70), np.int32(200)), invert=np.True_).peak_window == (70, 200)


def test_a_misspelt_keyword_is_named_with_the_nearest():
    with pytest.raises(UserError, match=r"'chanel'\. Did you mean 'channel'") as raised:
        Settings(chanel="Oz")
    assert isinstance(raised.value, TypeError)
