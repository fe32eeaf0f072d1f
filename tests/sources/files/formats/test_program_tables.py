"""Tables as amplifiers' programs write them."""

import re
from datetime import datetime, timedelta

import numpy as np
import pytest

from streamer import capacity
from streamer.errors import UserError
from tests.support.sample_files import RATE_HZ, assert_p100, events, evoked, read

VALUES, ROWS, _ = evoked(15)
MARKED = set(ROWS.tolist())
EVENTS = [(row, "1") for row in ROWS]


@pytest.fixture
def save(tmp_path):
    def save(*lines):
        (tmp_path / "eeg.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
        return tmp_path / "eeg.csv"

    return save


def rows(form):
    """A line for each sample, from its number, its time, its two values and its code."""
    return [form(n, n / RATE_HZ, oz, cz, int(n in MARKED)) for n, (oz, cz) in enumerate(VALUES)]


def check(recording, expected=EVENTS):
    np.testing.assert_array_equal(recording.eeg.values[:, :2], VALUES)
    assert (recording.eeg.stream.rate_hz, events(recording)) == (RATE_HZ, expected)


def date(seconds, form="%Y-%m-%d %H:%M:%S.%f"):
    return (datetime(2024, 3, 5, 10) + timedelta(seconds=seconds)).strftime(form)[:-3]


def emotiv(hardware=()):
    def line(n, s, oz, cz, code):
        # After each stimulus comes another marker, and then the end of the stimulus's interval.
        marks = {0: f"{n},2,22", 40: f"{n},1,7", 60: f"-{n - 60},2,22"}
        marker = next((text for after, text in marks.items() if n - after in MARKED), ",,")
        return f"{1.7e9 + s:.6f},{n % RATE_HZ},{oz + 4200:.3f},{oz + 4180:.3f},{marker},{int(n in hardware)}"

    return [
        "title:visit, start timestamp:1700000000.0, channels:8, sampling rate:eeg_250;mot_64, version:2.0",
        "Timestamp,EEG.Counter,EEG.O1,EEG.O2,MarkerIndex,MarkerType,MarkerValueInt,EEG.MarkerHardware",
        *rows(line),
    ]


def test_emotivpro_markers_are_their_values(save):
    path = save(*emotiv())
    assert_p100(path, len(ROWS), event=("22",))
    assert {label for _, label in events(read(path))} == {"22", "7"}


def test_emotivpro_with_hardware_markers_too_asks(save):
    path = save(*emotiv(hardware=MARKED))
    with pytest.raises(UserError, match=r"'MarkerValueInt', 'EEG\.MarkerHardware' all hold markers"):
        read(path)
    assert events(read(path, markers="EEG.MarkerHardware")) == EVENTS


@pytest.mark.parametrize("other", ["StimulusValueInt", "Trigger In", "event_marker"])
def test_two_columns_that_could_be_meant_are_not_guessed_between(save, other):
    lines = rows(lambda n, s, oz, cz, code: f"{s:.3f},{oz},{cz},{code},{code * (2 + n % 2)}")
    with pytest.raises(UserError, match="Choose one with --markers"):
        read(save(f"time,Oz,Cz,EventType,{other}", *lines))


def test_a_sensor_named_after_the_stimulus_stays_a_channel(save):
    recording = read(
        save("time,Oz,StimTrak,Marker", *rows(lambda n, s, oz, cz, code: f"{s:.3f},{oz},{cz},{code}"))
    )
    check(recording)


def own_rows(marker_row, stamp=date, tail=","):
    def line(n, s, oz, cz, code):
        blink = f"\n{stamp(s)},,,/muse/elements/blink" * (n % 131 == 10)
        return f"{marker_row(s)}\n" * code + f"{stamp(s)},{oz},{cz}{tail}" + blink

    return ["TimeStamp,AUX_RIGHT,RAW_TP9,Elements", *rows(line)]


@pytest.mark.parametrize("tail", [",", ""])
def test_mind_monitor_markers_and_blinks_are_no_samples(save, tail):
    path = save(*own_rows(lambda s: f"{date(s)},,,/Marker/1", tail=tail))
    assert_p100(path, len(ROWS), channel=("AUX_RIGHT",), event=("/Marker/1",))
    np.testing.assert_array_equal(read(path, markers="none").eeg.values, VALUES)


@pytest.mark.parametrize("stamp", [date, "{:.3f}".format, lambda s: date(s, "%d.%m.%Y %H:%M:%S.%f")])
def test_a_marker_on_its_own_row_keeps_its_own_time(save, stamp):
    recording = read(save(*own_rows(lambda s: f"{stamp(s - 0.022)},,,go", stamp)))
    onsets_s = recording.markers.stamps[recording.markers.values[:, 0] == "go"] - recording.eeg.stamps[0]
    np.testing.assert_allclose(onsets_s, ROWS / RATE_HZ - 0.022, atol=1e-3)


def test_a_port_that_idles_through_lost_values_marks_nothing(save):
    lines = rows(lambda n, s, oz, cz, code: f"{s:.3f},{'' if 300 <= n < 305 else oz},{code or 255}")
    recording = read(save("time,Oz,Trigger", *lines))
    assert (events(recording), len(recording.eeg.values)) == (EVENTS, len(VALUES))


@pytest.mark.parametrize("time", [True, False])
def test_a_marker_row_without_a_time_belongs_to_the_next_sample(save, time):
    lines = rows(lambda n, s, oz, cz, code: f"{',' * time},,1\n" * code + f"{s:.3f}," * time + f"{oz},{cz},")
    recording = read(save("time," * time + "Oz,Cz,Marker", *lines), rate=RATE_HZ)
    check(recording)
    assert recording.warnings == [
        "Markers on rows of their own have no time, so each is put at the sample after it."
    ]


@pytest.mark.parametrize(
    "stamp", [date, lambda s: f"{1.7e9 + s:.0f}", lambda s: date(s, "%m/%d/%Y %H:%M:%S.%f")]
)
@pytest.mark.parametrize("rate", [None, 256])
def test_a_row_each_second_is_too_slow(save, stamp, rate):
    with pytest.raises(UserError, match="a row every 1 s, which is too slow"):
        read(save("TimeStamp,RAW_TP9", *(f"{stamp(n)},{800 + n % 7}" for n in range(300))), rate=rate)


@pytest.mark.parametrize(("heading", "begins"), [("", 12), ("", 0), ("", 900), (",", 12), (",Unnamed: 3", 0)])
def test_a_marker_column_without_a_heading(save, heading, begins):
    lines = rows(lambda n, s, oz, cz, code: f"{1.7e9 + s:.3f},{oz},{cz}" + f",{code}" * (n >= begins))
    path = save("timestamps,Oz,Cz" + heading, *lines)
    check(read(path), [event for event in EVENTS if event[0] >= begins])
    assert_p100(path, sum(row >= begins for row in ROWS))


def test_a_decimal_comma_is_not_taken_for_a_marker_column(save):
    with pytest.raises(UserError, match=r"has 3 cells, but the table has 2 columns. With decimal commas"):
        read(save("ms,Oz", *rows(lambda n, s, oz, cz, code: f"{4 * n},{oz:.1f}".replace(".", ","))))


@pytest.mark.parametrize(
    "title",
    [
        "title:vep, recorded:05.03.24 10.00.00, sampling:250, labels:COUNTER O1 O2 MARKER, chan:4, units:uV",
        "sampling:250, labels:COUNTER O1 O2 MARKER",
        "# Sampling rate = 0.25 kHz\n# Columns: Counter, O1, O2, Marker",
    ],
)
def test_labels_and_rate_in_a_title_line(save, title):
    recording = read(save(title, *rows(lambda n, s, oz, cz, code: f"{n % RATE_HZ}, {oz}, {cz}, {code}")))
    check(recording)
    assert [channel.label for channel in recording.eeg.stream.channels[:2]] == ["O1", "O2"]


def test_older_emotiv_stamps_come_in_two_columns(save):
    title = "title:a, sampling:250, labels:COUNTER O1 O2 MARKER TIME_STAMP_s TIME_STAMP_ms, chan:6"
    lines = rows(lambda n, s, oz, cz, code: f"{n % RATE_HZ},{oz},{cz},{code},{int(s)},{4 * n % 1000}")
    check(read(save(title, *lines)))
    with pytest.raises(UserError, match="lists 5 labels, but the rows have 6 values"):
        read(save(title.replace(" O2", ""), *lines))


def channel_rows(separator=",", names=("time", "Oz", "Cz", "Marker"), idle="0"):
    marks = ["1" if n in MARKED else idle for n in range(len(VALUES))]
    columns = [np.arange(len(VALUES)) / RATE_HZ, *VALUES.T, marks]
    named = zip(names or [None] * 4, columns, strict=True)
    return [separator.join(map(str, [name] * bool(name) + list(cells))) for name, cells in named]


TURNED = {
    "plain": channel_rows(),
    "blank markers": channel_rows(idle=""),
    "spaces": channel_rows(" "),
    "decimal commas": [line.replace(".", ",") for line in channel_rows(";")],
    "quoted": [
        re.sub(r"[^;]+", r'"\g<0>"', line.replace(".", ",")).replace(";", ",") for line in channel_rows(";")
    ],
    "padded title": ["Visit 3" + "," * len(VALUES), "," * len(VALUES), *channel_rows()],
    "stated rate": ["Sample rate: 250 Hz", *channel_rows("\t")[1:]],
}


@pytest.mark.parametrize("form", TURNED)
def test_a_row_for_each_channel(save, form):
    recording = read(save(*TURNED[form]))
    check(recording)
    assert ([channel.label for channel in recording.eeg.stream.channels], recording.warnings) == (
        ["Oz", "Cz"],
        [],
    )


def test_rows_of_channels_without_names_or_with_faults(save):
    check(read(save(*channel_rows(names=None)[1:]), rate=RATE_HZ, markers="3"))
    time, oz, *rest = channel_rows()
    with pytest.raises(UserError, match="differ in length"):
        read(save(time, oz[:-500], *rest))
    with pytest.raises(UserError, match=f"row 'Oz' has 'x' in column {len(VALUES) + 1}"):
        read(save(time, oz.rpartition(",")[0] + ",x", *rest))


@pytest.mark.parametrize("form", [r"(\1)", r"\1-", r"–\1"])
@pytest.mark.parametrize("decimal", ".,")
def test_negative_numbers_as_accountants_write_them(save, form, decimal):
    lines = rows(lambda n, s, oz, cz, code: re.sub(r"-([\d.]+)", form, f"{s:.3f};{oz};{cz};{'(1)' * code}"))
    recording = read(save("time;Oz;Cz;Marker", *(line.replace(".", decimal) for line in lines)))
    check(recording, [(row, "(1)") for row in ROWS])


def test_too_many_columns_and_too_long_a_line_are_refused(save, monkeypatch):
    header, line = ",".join(f"c{n}" for n in range(20_000)), ",".join(["1.5"] * 20_000)
    with pytest.raises(UserError, match="20,000 columns; the limit is 4,096"):
        read(save(header, *[line] * 50))
    with pytest.raises(UserError, match=r"Line 502 .* limit is 1,000,000 characters"):
        read(save("time,Oz", *rows(lambda n, s, oz, cz, code: f"{s},{oz}")[:500], line * 20))
    monkeypatch.setattr(capacity, "MAX_CHANNEL_LINE_LENGTH", 50_000)
    with pytest.raises(UserError, match="limit is 50,000 characters"):
        read(save(line))
