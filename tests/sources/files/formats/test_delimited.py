import re
from datetime import datetime, timedelta

import numpy as np
import pytest

from streamer.errors import UserError
from tests.support.sample_files import RATE_HZ, events, evoked, read

VALUES, ROWS, CODES = evoked(4)
EVENTS = [(row, str(code)) for row, code in zip(ROWS, CODES, strict=True)]
MARKS = [dict(EVENTS).get(row, "0") for row in range(len(VALUES))]


def table(header="time,Oz,Cz,Marker", time=lambda s: f"{s:.3f}", marks=MARKS):
    lines = [
        ",".join([*([time(row / RATE_HZ)] if time else []), f"{oz:.3f}", f"{cz:.3f}", marks[row]])
        for row, (oz, cz) in enumerate(VALUES)
    ]
    return "\n".join([header, *lines] if header else lines) + "\n"


PLAIN = table()
EUROPEAN = PLAIN.replace(",", ";").replace(".", ",")


def with_line(number, text, original=PLAIN):
    lines = original.split("\n")
    lines[number - 1] = text
    return "\n".join(lines)


@pytest.fixture
def load(tmp_path):
    def load(content, **settings):
        (tmp_path / "eeg.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read(tmp_path / "eeg.csv", **settings)

    return load


def check(recording):
    assert recording.eeg.stream.rate_hz == RATE_HZ
    np.testing.assert_array_equal(recording.eeg.values[:, :2], VALUES)
    np.testing.assert_allclose(np.diff(recording.eeg.stamps), 1 / RATE_HZ, atol=1e-6)
    assert events(recording) == EVENTS


FORMS = {
    "plain": PLAIN,
    **{name: PLAIN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-32")},
    "utf-16, big-endian": ("\ufeff" + PLAIN).encode("utf-16-be"),
    "cp1252": PLAIN.replace("Oz", "Oz (µV)").encode("cp1252"),
    "crlf": PLAIN.replace("\n", "\r\n"),
    "cr": PLAIN.replace("\n", "\r"),
    "doubled cr": PLAIN.replace("\n", "\r\r\n"),
    "no last line end": PLAIN.rstrip(),
    "tabs": PLAIN.replace(",", "\t"),
    "spaces": PLAIN.replace(",", "   "),
    "padded": PLAIN.replace(",", " , "),
    "semicolons": PLAIN.replace(",", ";"),
    "decimal commas": EUROPEAN,
    "tabs and decimal commas": EUROPEAN.replace(";", "\t"),
    "quoted decimal commas": re.sub(r"[^;\n]+", r'"\g<0>"', EUROPEAN).replace(";", ","),
    "excel's hint": "sep=;\n" + EUROPEAN,
    "title": "Subject 12, left eye\nRecorded,2024\n\n" + PLAIN,
    "padded title": "Export 3;;;\n;;;\n" + EUROPEAN,
    "comments": "# amplifier 7\n% gain = 24\n" + PLAIN.replace("\n1.000", "\n# blink, 1, 2\n1.000"),
    "header as a comment": "# " + PLAIN,
    "units row": PLAIN.replace("\n", "\ns,uV,uV,\n", 1),
    "blank rows": PLAIN.replace("\n", "\n\n,,,\n"),
    "trailing separator": PLAIN.replace("\n", ",\n"),
    "blank first column": re.sub(r"(?m)^(?=.)", ",", PLAIN),
    "row numbers": "".join(f"{n - 1 if n else ''},{line}\n" for n, line in enumerate(PLAIN.splitlines())),
    "upper case": PLAIN.upper(),
    "unicode minus": PLAIN.replace("-", "−"),
    "blank markers": PLAIN.replace(",0\n", ",\n"),
    "absent markers": PLAIN.replace(",0\n", "\n"),
    "markers as decimals": re.sub(r"(,\d)\n", r"\1.000\n", PLAIN),
    "milliseconds": table("Time (ms),Oz,Cz,Marker", lambda s: f"{1000 * s:.0f}"),
    "unix time": table("timestamps,Oz,Cz,Marker0", lambda s: f"{1.7e9 + s:.3f}"),
    "dates": table(
        time=lambda s: (datetime(2024, 5, 1) + timedelta(seconds=s)).isoformat(" ", "milliseconds")
    ),
    "time of day": table(time=lambda s: f"14:03:{s:06.3f}"),
    "stated rate": "# Sampling rate: 250 Hz\n" + table("Oz,Cz,Marker", None),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_way_to_save_a_table_reads_the_same(load, form):
    recording = load(FORMS[form])
    check(recording)
    assert [channel.label.lower() for channel in recording.eeg.stream.channels] == ["oz", "cz"]
    assert recording.warnings == []


def test_units_come_from_the_header(load):
    channels = load(table("time,Oz [mV],Cz_uV,Marker")).eeg.stream.channels
    assert [(channel.label, channel.unit) for channel in channels] == [("Oz", "mV"), ("Cz", "uV")]


def test_a_table_without_times_needs_a_rate(load):
    with pytest.raises(UserError, match="Give the sample rate with --rate"):
        load(table("Oz,Cz,Marker", None))
    check(load(table("Oz,Cz,Marker", None), rate=250))
    check(load(table(None, None), rate=250, markers="3"))


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (table("timestamp,Oz,Cz,Marker", lambda s: f"{1.7e12 + 1000 * s:.0f}"), "taken to be in ms"),
        (table("x,Oz,Cz,Marker"), "The first rises steadily"),
        (PLAIN + "End of export\n", "Left out 1 line without numbers, from line 1002"),
        (PLAIN + "4.000,1.2", "1002, is cut short"),
        (PLAIN + "4.000,1.2" + "\0" * 500, "1002, is cut short"),
    ],
    ids=["unit", "name", "footer", "cut", "power cut"],
)
def test_what_is_assumed_or_left_out_is_said(load, text, warning):
    recording = load(text)
    check(recording)
    assert warning in " ".join(recording.warnings)


def test_the_openbci_gui(load):
    head = (
        "%OpenBCI Raw EXG Data\n%Number of channels = 2\n%Sample Rate = 250 Hz\n"
        "%Board = OpenBCI_GUI$BoardCytonSerial\nSample Index, EXG Channel 0, EXG Channel 1, Accel Channel 0, "
        "Other, Other, Analog Channel 0, Timestamp, Marker Channel, Timestamp (Formatted)\n"
    )
    lines = []
    for row, (oz, cz) in enumerate(VALUES):
        stamp = 1.7e9 + (row // 120 * 120 + 119) / RATE_HZ + 1e-5 * (row % 120)
        formatted = datetime.fromtimestamp(stamp).isoformat(" ", "milliseconds")
        lines.append(
            f"{row % 256}.0, {oz}, {cz}, 0.0, 192.0, 0.0, 0.0, {stamp!r}, {MARKS[row]}.0, {formatted}\n"
        )
    recording = load(head + "".join(lines[:960]))
    np.testing.assert_array_equal(recording.eeg.values[:, :2], VALUES[:960])
    assert (recording.eeg.stream.rate_hz, events(recording), recording.warnings) == (250, EVENTS, [])
    recording = load(head + "".join(lines[:500] + lines[503:960]))
    assert np.flatnonzero(np.diff(recording.eeg.stamps) > 0.005).tolist() == [499]


def test_text_markers_keep_their_text_and_count_once_while_held(load):
    marks = [""] * len(VALUES)
    marks[300:310], marks[310], marks[600] = ["links ä"] * 10, '"a, b"', "=1+1"
    assert events(load(table(marks=marks))) == [(300, "links ä"), (310, "a, b"), (600, "=1+1")]


def test_markers_in_neighbouring_rows_are_both_kept(load):
    marks = ["0"] * len(VALUES)
    marks[300:302] = "3", "1"
    assert events(load(table(marks=marks))) == [(300, "3"), (301, "1")]


@pytest.mark.parametrize("idle", ["0", "-1", "255"])
def test_a_ports_levels_give_one_event_for_each_pulse(load, idle):
    marks = [idle] * len(VALUES)
    marks[300:306], marks[600:606] = ["16"] + ["17"] * 5, ["2"] * 6
    assert events(load(table(marks=marks))) == [(300, "17"), (600, "2")]


def test_a_missing_value_is_not_a_number_and_missing_rows_are_a_gap(load):
    recording = load(with_line(502, "2.000,n/a,,0"))
    assert np.argwhere(np.isnan(recording.eeg.values)).tolist() == [[500, 0], [500, 1]]
    recording = load(with_line(502, ""))
    assert "1 gap, 0.004 s" in recording.warnings[0]
    np.testing.assert_allclose(recording.markers.stamps, ROWS / RATE_HZ, atol=1e-9)


def test_the_marker_column_can_be_named_or_used_as_a_trigger(load):
    check(load(table("time,Oz,Cz,Reiz"), markers="reiz"))
    recording = load(PLAIN, trigger="marker")
    assert (recording.markers, recording.eeg.stream.channels[2].label) == (None, "Marker")
    with pytest.raises(UserError, match=r"'Reiz'.*Available: 'time', 'Oz'"):
        load(PLAIN, markers="Reiz")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        ("time,Oz\n", "no row of numbers"),
        (b"PK\3\4\0\0\x08\1\2\3\4\5", "not a text file"),
        (PLAIN.encode("utf-16-le"), "save it as UTF-8"),
        (with_line(900, "3.592,oops,1,0"), "line 900 has 'oops' in column 'Oz'"),
        (with_line(900, "3,592;1.5;1;0", EUROPEAN), "line 900 has '1.5' in column 'Oz'"),
        (with_line(900, "3.592,1,2,0,5"), "line 900 has 5 cells"),
        (PLAIN.replace(".", ","), "decimal commas"),
        (table("time,Oz,Event,Marker"), "Choose one with --markers"),
        (table(time=lambda s: "1.7E+09"), "a spreadsheet may have rounded it"),
        (table(time=lambda s: f"{s * RATE_HZ:.0f}"), "milliseconds or a count of samples"),
    ],
    ids=lambda value: repr(value[:24]),
)
def test_what_is_wrong_or_ambiguous_is_refused_with_its_cause(load, text, cause):
    with pytest.raises(UserError, match=cause):
        load(text)


@pytest.mark.parametrize("seed", range(60))
def test_a_mangled_table_is_read_or_refused_and_never_crashes(load, seed):
    rng = np.random.default_rng(seed)
    text = list(PLAIN[: rng.choice([25, 60, 200, 3000])])
    for at in rng.integers(0, len(text), rng.integers(1, 12)):
        text[at] = rng.choice([*',;\t\n"#-e: ', "", "inf", "1e999", "nan"])
    try:
        recording = load("".join(text), **([{}, {"rate": 250}][seed % 2]))
    except UserError as error:
        assert str(error).endswith(".")
    else:
        assert np.all(np.diff(recording.eeg.stamps) > 0)
        assert len(recording.eeg.stamps) == len(recording.eeg.values)
