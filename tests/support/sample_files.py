"""A small recording with a known response, and XDF written by the format's specification."""

import struct

import numpy as np

from streamer.session.offline import analyze
from streamer.settings import Settings
from streamer.sources.files.read import read_recording
from tests.support import signals

RATE_HZ = 250
P100_MS = 112.0
BOUNDARY = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
_TYPES = {"float32": "f", "double64": "d", "int16": "h", "int32": "i"}


def evoked(seconds=12):
    """Oz and Cz in µV, to three decimals, and the rows and codes of the stimuli."""
    time_s = np.arange(seconds * RATE_HZ) / RATE_HZ
    rows = np.arange(RATE_HZ, len(time_s) - RATE_HZ, 131)
    values = np.random.default_rng(0).normal(0, (0.2, 3.0), (len(time_s), 2))
    values[:, 0] += signals.evoked(time_s, time_s[rows], P100_MS)
    return values.round(3), rows, 1 + np.arange(len(rows)) % 2


def read(path, **settings):
    return read_recording(path, Settings(**settings))


def events(recording):
    """Each marker's label, with the row of the EEG that it is nearest to."""
    rows = np.interp(recording.markers.stamps, recording.eeg.stamps, np.arange(len(recording.eeg.stamps)))
    return [(round(row), str(label)) for row, label in zip(rows, recording.markers.values[:, 0], strict=True)]


def _counted(number):
    return b"\x04" + struct.pack("<I", number)


class Xdf:
    """Collects chunks. `bytes(xdf)` is the file."""

    def __init__(self):
        self.chunks, self._formats = [], {}
        self._add(1, b"<info><version>1.0</version></info>")

    def __bytes__(self):
        return b"XDF:" + b"".join(self.chunks)

    def _add(self, tag, content):
        self.chunks.append(_counted(len(content) + 2) + struct.pack("<H", tag) + content)

    def stream(self, name, type, labels, rate_hz=0, format="string", host="lab", desc=""):
        number = len(self._formats) + 1
        self._formats[number] = format
        channels = "".join(f"<channel><label>{each}</label><unit>uV</unit></channel>" for each in labels)
        xml = (
            f"<info><name>{name}</name><type>{type}</type><channel_count>{len(labels)}</channel_count>"
            f"<nominal_srate>{rate_hz}</nominal_srate><channel_format>{format}</channel_format>"
            f"<hostname>{host}</hostname><desc><channels>{channels}</channels>{desc}</desc></info>"
        )
        self._add(2, struct.pack("<I", number) + xml.encode())
        return number

    def samples(self, number, rows, stamps):
        """A stamp of None is left out, for the reader to deduce."""
        body, format = [], self._formats[number]
        for row, stamp in zip(rows, stamps, strict=True):
            body.append(b"\0" if stamp is None else struct.pack("<Bd", 8, stamp))
            if format == "string":
                texts = [each if isinstance(each, bytes) else str(each).encode() for each in row]
                body += [_counted(len(text)) + text for text in texts]
            else:
                body.append(struct.pack(f"<{len(row)}{_TYPES[format]}", *row))
        self._add(3, struct.pack("<I", number) + _counted(len(rows)) + b"".join(body))

    def offset(self, number, time_s, offset_s):
        self._add(4, struct.pack("<Idd", number, time_s, offset_s))

    def footer(self, number, count):
        self._add(6, struct.pack("<I", number) + b"<info><sample_count>%d</sample_count></info>" % count)

    def boundary(self):
        self._add(5, BOUNDARY)


def evoked_xdf(seconds=12, eeg_from_s=100.0, markers_from_s=100.0, offsets_s=(0.0, 0.0)):
    """`evoked`, a second to a chunk, each stream on a clock of its own."""
    values, rows, codes = evoked(seconds)
    xdf = Xdf()
    eeg = xdf.stream("amp", "EEG", ["Oz", "Cz"], RATE_HZ, "double64")
    markers = xdf.stream("rig", "Markers", [""])
    for second in range(seconds):
        xdf.offset(eeg, 100.0 + second - offsets_s[0], offsets_s[0])
        xdf.offset(markers, 100.0 + second - offsets_s[1], offsets_s[1])
        now = rows // RATE_HZ == second
        xdf.samples(markers, codes[now, None], markers_from_s + rows[now] / RATE_HZ)
        stamps = [eeg_from_s + second] + [None] * (RATE_HZ - 1)
        xdf.samples(eeg, values[second * RATE_HZ :][:RATE_HZ], stamps)
        xdf.boundary()
    return xdf


def mne_raw(seconds=12, dated=True):
    """`evoked` as MNE holds it, with the codes as annotations."""
    import mne

    values, rows, codes = evoked(seconds)
    raw = mne.io.RawArray(values.T * 1e-6, mne.create_info(["Oz", "Cz"], RATE_HZ, "eeg"), verbose="error")
    raw.set_meas_date(1.7e9 if dated else None)
    return raw.set_annotations(mne.Annotations(rows / RATE_HZ, 0, [f"Stimulus/S  {code}" for code in codes]))


def mne_file(folder, suffix, raw=None):
    """The path of a recording that MNE has written in the format of that suffix."""
    raw, path = mne_raw() if raw is None else raw, folder / f"a_raw{suffix}"
    (raw.save if ".fif" in suffix else raw.export)(path, verbose="error")
    return path


def brainvision(folder, values, markers, more="", layout=None):
    """The header of a recording of Oz and Cz. A marker is its type, its description and its row."""
    layout = (
        layout or "DataFormat=BINARY\nDataOrientation=MULTIPLEXED\n[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32"
    )
    channels = "".join(f"Ch{n + 1}={name},,1,µV\n" for n, name in enumerate(["Oz", "Cz"][: values.shape[1]]))
    (folder / "a.vhdr").write_text(
        "Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\nDataFile=a.eeg\n"
        f"MarkerFile=a.vmrk\nNumberOfChannels={values.shape[1]}\nSamplingInterval={1e6 / RATE_HZ}\n"
        f"{more}\n{layout}\n[Channel Infos]\n{channels}",
        "utf-8",
    )
    lines = (f"Mk{n + 1}={kind},{text},{row + 1},1,0\n" for n, (kind, text, row) in enumerate(markers))
    (folder / "a.vmrk").write_text(
        "Brain Vision Data Exchange Marker File, Version 1.0\n[Marker Infos]\n" + "".join(lines)
    )
    values.astype("<f4").tofile(folder / "a.eeg")
    return folder / "a.vhdr"


def analysed(source, **given):
    """The state after a whole recording."""
    return analyze(source, given, lambda message, payload: None, lambda fraction: None).snapshot()


def assert_p100(source, trials, p100_ms=P100_MS, **given):
    """One condition, with all of its trials and the true P100 within 1 ms. Gives the state."""
    snapshot = analysed(source, **given)
    (average,) = snapshot.averages
    assert average.k == trials
    assert abs(average.channels[0].conventional.p100.latency_ms - p100_ms) < 1
    return snapshot
