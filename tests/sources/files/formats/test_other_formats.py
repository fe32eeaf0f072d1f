"""Formats that MNE reads but cannot write, written here by their descriptions."""

import struct

import numpy as np
import pytest

from streamer.amplifiers.labels import microvolts_per_unit
from streamer.errors import UserError
from streamer.sources.files.formats import mne_formats
from streamer.sources.files.formats.libraries import unreadable
from tests.support.sample_files import RATE_HZ, assert_p100, events, evoked, read

VALUES, ROWS, _ = evoked(15)
COUNTS = np.rint(100 * VALUES).astype("<i2")
NAMES = (b"Oz", b"Cz")


def neuroscan(folder):
    setup, channels = bytearray(900), [bytearray(75) for _ in NAMES]
    start = len(setup) + 75 * len(NAMES)
    for form, at, value in (
        ("H", 370, 2),
        ("H", 376, RATE_HZ),
        ("i", 864, len(COUNTS)),
        ("i", 886, start + COUNTS.nbytes),
    ):
        struct.pack_into(f"<{form}", setup, at, value)
    for index, channel in enumerate(channels):
        channel[:2] = NAMES[index]
        struct.pack_into("<2f", channel, 19, 1 + index, 2)
        struct.pack_into("<f8xf", channel, 59, 204.8, 0.01)
    # An event points to the end of its sample.
    table = b"".join(struct.pack("<H2xi", 1, start + 4 * (row + 1)) for row in ROWS)
    content = [setup, *channels, COUNTS.tobytes(), struct.pack("<Bii", 1, len(table), 0), table]
    (folder / "a.cnt").write_bytes(b"".join(content))
    return folder / "a.cnt"


def gdf(folder):
    records = COUNTS.reshape(-1, RATE_HZ, 2).transpose(0, 2, 1)
    content = [
        b"GDF 1.25" + b" " * 160 + b"2024030510000000",
        struct.pack("<q44xq3I", 3 * 256, len(records), 1, 1, 2),
        *(name.ljust(16) for name in NAMES),
        b" " * 160 + b"uV".ljust(8) * 2,
        struct.pack("<4d4q", -300, -300, 300, 300, -30000, -30000, 30000, 30000),
        b" " * 160 + struct.pack("<4i64x", RATE_HZ, RATE_HZ, 3, 3),
        records.tobytes(),
        struct.pack("<BHxI", 1, RATE_HZ, len(ROWS)),
        (ROWS + 1).astype("<u4").tobytes() + np.ones(len(ROWS), "<u2").tobytes(),
    ]
    (folder / "a.gdf").write_bytes(b"".join(content))
    return folder / "a.gdf"


def nicolet(folder):
    (folder / "a.head").write_text(
        f"start_ts=2024-03-05 10:00:00.000\nnum_samples={len(COUNTS)}\nsample_freq={RATE_HZ}\n"
        "conversion_factor=0.01\nnum_channels=2\nelec_names=[Oz,Cz]\n"
    )
    COUNTS.tofile(folder / "a.data")
    (folder / "a_events.tsv").write_text("sample\tvalue\n" + "".join(f"{row}\t1\n" for row in ROWS))
    return folder / "a.head"


def persyst(folder):
    comments = "".join(f"{row / RATE_HZ},0,0,100,1\n" for row in ROWS)
    (folder / "a.lay").write_text(
        f"[FileInfo]\nFile=a.dat\nFileType=Interleaved\nSamplingRate={RATE_HZ}\nHeaderLength=0\n"
        "Calibration=0.01\nWaveformCount=2\nDataType=0\n[ChannelMap]\nOz=1\nCz=2\n"
        f"[Patient]\nSex=m\nHand=r\nBirthDate=01/01/70\nTestDate=03/05/2024\nTestTime=10:00:00\n[Comments]\n{comments}"
    )
    COUNTS.tofile(folder / "a.dat")
    return folder / "a.dat"


def egi_folder(folder, gain=1.0):
    mffpy = pytest.importorskip("mffpy")
    from datetime import UTC, datetime, timedelta

    start, values = datetime(2024, 3, 5, tzinfo=UTC), np.zeros((33, len(VALUES)), np.float32)
    values[:2] = VALUES.T / gain
    samples, writer = mffpy.bin_writer.BinWriter(RATE_HZ), mffpy.Writer(str(folder / "a.mff"))
    samples.add_block(values)
    writer.addxml("fileInfo", recordTime=start)
    writer.add_coordinates_and_sensor_layout("HydroCel GSN 32 1.0")
    marks = [
        {"beginTime": start + timedelta(seconds=row / RATE_HZ), "duration": 1, "code": "1"} for row in ROWS
    ]
    writer.addxml("eventTrack", filename="Events_a.xml", name="a", trackType="STIM", events=marks)
    writer.addbin(samples)
    writer.write()
    return folder / "a.mff"


def egi_with_gains(folder):
    path = egi_folder(folder, gain=2.0)
    gains = "".join(f'<ch n="{number}">2.0</ch>' for number in range(1, 34))
    more = (
        "<filters><filter><beginTime>0</beginTime><method>FIR</method><type>lowpass</type>"
        '<cutoffFrequency units="Hz">100</cutoffFrequency></filter></filters><calibrations><calibration>'
        f"<beginTime>0</beginTime><type>GCAL</type><channels>{gains}</channels></calibration></calibrations>"
    )
    info = path / "info1.xml"
    info.write_text(info.read_text("utf-8").replace("<filters /><calibrations />", more), "utf-8")
    assert read(path).eeg.stream.low_pass_hz == 100
    return path


def egi_binary(folder, bits=16, range_uv=500):
    """Counts of range / 2 ** bits µV or, where those are 0, floating-point µV."""
    marks = np.isin(np.arange(len(VALUES)), ROWS)
    frames = np.c_[np.rint(VALUES * 2**bits / range_uv) if bits else VALUES, marks]
    start = (2 if bits else 4, 2024, 3, 5, 10, 0, 0, 0)
    header = struct.pack(">i6hi5hih", *start, RATE_HZ, 2, 1, bits, range_uv, len(frames), 1)
    (folder / "a.raw").write_bytes(header + b"DIN1" + frames.astype(">i2" if bits else ">f4").tobytes())
    return folder / "a.raw"


def egi_floats(folder):
    return egi_binary(folder, 0, 0)


@pytest.mark.parametrize(
    "write", [neuroscan, gdf, nicolet, persyst, egi_folder, egi_with_gains, egi_binary, egi_floats]
)
def test_samples_units_and_markers_come_back(tmp_path, write):
    path = write(tmp_path)
    recording = read(path)
    to_uv = microvolts_per_unit(recording.eeg.stream.channels[0].unit)
    np.testing.assert_allclose(recording.eeg.values[:, :2] * to_uv, VALUES, atol=6e-3)
    assert events(recording) == [(row, "DIN1" if path.suffix == ".raw" else "1") for row in ROWS]
    assert_p100(path, len(ROWS), channel=(recording.eeg.stream.channels[0].label,))


@pytest.mark.parametrize("suffix", [each for each in mne_formats.SUFFIXES if each != ".nxe"])  # no header
@pytest.mark.parametrize("start", [b"", b"RIFF", b"BCI2000V"])
def test_no_message_sends_the_user_to_a_library(tmp_path, suffix, start):
    (tmp_path / f"a{suffix}").write_bytes(start + b"Not a recording.\n" * 50)
    with pytest.raises(UserError, match=rf"a\{suffix}") as refusal:
        read(tmp_path / f"a{suffix}")
    text = str(refusal.value).replace(str(tmp_path), "").lower()
    assert not any(word in text for word in ("mne", "develop", "read_", "=", "\n"))


@pytest.mark.parametrize(
    ("said", "ours"),
    [
        ("Unknown data format. Please contact the MNE-Python developers.", "Unknown data format."),
        ("Please use mne.io.read_raw_ant instead.", "not of the format that its name says."),
        (
            "For reading to work, the module antio is needed, but",
            "the package antio: pip install 'vep-streamer[formats]'",
        ),
    ],
)
def test_a_librarys_reason_is_kept_without_its_advice(tmp_path, said, ours):
    assert str(unreadable(tmp_path / "a.cnt", RuntimeError(said))).endswith(ours)
