"""What a recording holds, what is odd about it, and how to analyse it."""

import re
import shlex
import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from streamer import capacity
from streamer.amplifiers.declared import is_unreferenced
from streamer.amplifiers.labels import find_channel, is_eeg
from streamer.amplifiers.marker_reader import MarkerReader
from streamer.amplifiers.markers import json_field
from streamer.amplifiers.profiles import Profile, apply_profile, find_profile
from streamer.analysis.engine.core import Core
from streamer.analysis.waves import left_out
from streamer.errors import UserError, listing
from streamer.inputs import Channel, Chunk, Floats, Stream
from streamer.messages import Message, Status
from streamer.session import offline
from streamer.session.bids_input import read_with_bids
from streamer.session.playback import Playback
from streamer.session.schema import read_manifest
from streamer.session.sweep_window import fit_window
from streamer.settings import CONDITION_KEY, option
from streamer.simulation.player import session_recording
from streamer.sources.files.recording import Recording

_FEWEST_STIMULI, _LEAST_SPACING_S = 8, 0.23
_NO_STIMULUS = re.compile(r"resp|button|key|start|end\b|comment|fix|rest|blink|pause", re.IGNORECASE)
_MOST_SUGGESTED = 4
# The engine's warnings about the set-up. Those that need trials have come after so many.
_OF_THE_SET_UP = "sensor", "reference", "filter", "electrodes", "unit", "wrong_rate", "reversed"
_ENOUGH_TRIALS = 16


@dataclass(frozen=True)
class Contents:
    """`times_s` has each marker's times, commonest first. `command` is None if there is nothing to try."""

    recording: Recording
    channels: tuple[Channel, ...]
    times_s: dict[str, Floats]
    oddities: list[str]
    command: str | None


def inspect(path: Path, given: dict[str, Any]) -> Contents:
    """`given` are the options that it takes to read the file."""
    is_session = offline.is_session(path)
    if is_session:
        folder = path if path.is_dir() else path.parent
        recording, settings = session_recording(folder), Playback(folder).saved_settings() | given
        origin = read_manifest(folder).origin
    else:
        recording, settings, origin = read_with_bids(path, given)
    profile = find_profile(given.get("device"), recording.eeg.stream)
    stream = apply_profile(profile, recording.eeg.stream)
    channels = stream.channels
    oddities = [text for text in recording.warnings if "are not sent" not in text]
    if bad := [channel.label for channel in channels if channel.kind == "bad"]:
        oddities.append(f"Marked as bad: {listing(bad)}.")
    times_s = _markers(recording, profile, settings.get("condition_key", CONDITION_KEY), oddities)
    if not times_s:
        oddities.append(
            "There are no markers. --trigger, --photodiode or --events-file may supply the onsets."
        )
    known = profile.settings if profile else {}
    guessed = {name: value for name, value in _suggested(stream, times_s).items() if name not in known}
    suggested = {} if is_session else given | guessed
    oddities += _of_the_set_up(recording, origin.implied | settings | suggested)
    command = " ".join(map(_quoted, ["vep-streamer", "analyze", str(path), *_as_options(suggested)]))
    return Contents(recording, channels, times_s, oddities, command if times_s or is_session else None)


def _markers(
    recording: Recording, profile: Profile | None, key: str, oddities: list[str]
) -> dict[str, Floats]:
    if recording.markers is None:
        return {}
    track, found = recording.markers, dict[str, list[float]]()
    said: dict[str, str | None] = {}
    reader = MarkerReader(track.stream, profile, None, None, said.__setitem__)
    for mark in reader.read(track.values, track.stamps) + reader.release():
        if not mark.idle:
            found.setdefault(json_field(mark.label, key) or mark.label, []).append(mark.time_s)
    oddities += filter(None, said.values())
    if close := [label for label, times in found.items() if np.any(np.diff(times) < _LEAST_SPACING_S)]:
        oddities.append(
            f"Less than {_LEAST_SPACING_S:g} s apart, as repeats or a steady state are: {listing(close)}."
        )
    if len(found) > capacity.MAX_CONDITIONS:
        oddities.append(f"There are {len(found)} different markers. --event NAME=PATTERN pools them.")
    return {label: np.array(found[label]) for label in sorted(found, key=lambda label: -len(found[label]))}


def _of_the_set_up(recording: Recording, given: dict[str, Any]) -> list[str]:
    """What the engine finds in the first trials, and among all the samples."""
    said: dict[str, None] = {}

    def note(message: Message) -> None:
        if isinstance(message, Status):
            # A flag is told of only while it lasts.
            wanted = ("flagged", *_OF_THE_SET_UP) if message.state == "stopped" else ("flagged",)
            warnings = zip(message.warning_codes, message.warnings, strict=True)
            said.update({text: None for code, text in warnings if code in wanted})

    try:
        core = Core(given | fit_window(recording, given, []) | {"method": "none"}, note, as_waves=left_out)
        for item in recording.inputs():
            is_marker = isinstance(item, Chunk) and item.role == "markers"
            if not (is_marker and core.log.accepted + core.log.rejected >= _ENOUGH_TRIALS):
                core.feed(item)
        core.finish()
    except UserError as error:
        said[f"It cannot be analysed as it is. {error}"] = None
    return list(said)


def _as_options(settings: dict[str, Any]) -> list[str]:
    words = []
    for name, value in settings.items():
        if isinstance(value, list):
            words += [f"{option(name)}={each}" for each in value]
        elif value is True:
            words.append(option(name))
        else:
            words += [option(name), f"{value:g}" if isinstance(value, float) else str(value)]
    return words


def _suggested(stream: Stream, times_s: dict[str, Floats]) -> dict[str, Any]:
    """The engine finds a reference by itself where there is none."""
    channels, suggested = stream.channels, dict[str, Any]()
    labels = [channel.label for channel in channels]

    def has(*wanted: str) -> bool:
        with suppress(UserError):
            return all(find_channel(labels, each) >= 0 for each in wanted)
        return False

    eeg = [channel.label for channel in channels if is_eeg(channel)]
    if not (has("Oz") or has("O1", "O2")) and len(eeg) > 1:
        suggested["channel"] = next(filter(has, ("POz", "O1", "O2", "PO7", "PO8", "Pz")), eeg[0])
    if has("Fz") and suggested.get("channel") != "Fz" and len(eeg) > 1 and not is_unreferenced(stream):
        suggested["reference"] = "Fz"
    most = max(map(len, times_s.values()), default=0)
    stimuli = [
        label for label, times in times_s.items() if len(times) >= min(max(_FEWEST_STIMULI, most / 8), most)
    ]
    stimuli = [label for label in stimuli if not _NO_STIMULUS.search(label)] or stimuli
    if len(stimuli) < len(times_s) or len(stimuli) > _MOST_SUGGESTED:
        suggested["event"] = stimuli[:_MOST_SUGGESTED]
    return suggested


def _quoted(word: str) -> str:
    if sys.platform == "win32":
        return word if re.fullmatch(r"[\w.:=/\\-]+", word) else '"{}"'.format(word.replace('"', '""'))
    return shlex.quote(word)
