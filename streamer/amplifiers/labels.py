"""Channel labels, kinds and units, as amplifiers and file formats spell them."""

import re
import unicodedata
from collections.abc import Sequence

from streamer.errors import UserError, listing, unknown
from streamer.inputs import Channel

_EDF_TYPE = re.compile(r"^(?:eeg|pol)[\s_:.-]+(?=\S)")
_EDF_REFERENCE = re.compile(r"(?<=\S)\s*[-_:]\s*(?:ref|le|re|ar|av|avg|car|cms)$")
_EAR_REFERENCE = re.compile(r"(?<=\S)\s*[-:]\s*(?:[am][12]|a1a2|m1m2)$")
_BRACKETED = re.compile(r"^(.*\S)\s*[(\[]([^()\[\]]*)[)\]]$")
# T5 and T6 are the old names of P7 and P8.
_POSTERIOR = re.compile(r"(?:p|ppo|po|poo|o|oi|i)(?:z|\d+h?)|t[56]")
_FILLER = re.compile(r"[\s._]+")

_PREFIX_UV = {"": 1e6, "m": 1e3, "milli": 1e3, "u": 1.0, "mu": 1.0, "micro": 1.0, "n": 1e-3, "nano": 1e-3}
_VOLTS = re.compile(r"([a-z]*?)[\s_-]*(?:v|volts?)")
# MNE-LSL writes a unit as the power of ten that turns the number into volts.
_POWERS_OF_TEN = {str(power): 10.0 ** (power + 6) for power in range(-12, 1)}

_EEG_KINDS = {"", "eeg", "exg", "ecog", "seeg", "ieeg", "dbs", "data", "signal", "electrode", "unknown"}
_TRIGGER = re.compile(r"(?:trg|trig|triggers?|stim?|status|markers?|events?)(?:channel|stream)?\d*")
_NOT_EEG = re.compile(
    r"(?:[hv]?eog|ecg|ekg|emg|acc|gyro|battery|timestamp|resp|gsr|spo2).*"
    r"|time|(?:sample|packet)?(?:counter|index)"
)
_LIGHT = re.compile(r".*(?:photo|light|diode|opto|optic|lumin).*|(?:pd|ldr|lux)\d*")
# Inputs for any kind of sensor, as labels and as kinds. BioSemi calls its own Erg1 and Erg2.
_SPARE_INPUT = re.compile(r"(?:aux|analog|misc|sensor|other|bio|ext|adc).*|erg\d")
_OTHER_SENSOR = re.compile(
    r"eog|eye|blink|ecg|ekg|emg|pleth|ppg|acc|gyro|battery|time|count|index|idx|gsr|spo2"
    r"|resp|button|key|press|switch|audio|sound|mic"
)
# By the value that says that a sample is not to be used.
_FLAGS = {
    0: re.compile(r"(?:is|data|sample)?valid(?:ity|ation)?(?:indicator|flag)?"),
    1: re.compile(r"(?:eeg|is)?(?:invalid|interpolated?|bad|arte?i?fact|dropped)(?:sample|flag)?"),
}


def label_key(label: str) -> str:
    """What is left of a label without case, spacing and decoration: `EEG Oz-Ref` and `Oz..` give `oz`."""
    plain = unicodedata.normalize("NFKC", split_unit(label)[0]).casefold().strip(" \t.\0")
    return _FILLER.sub("", _EDF_REFERENCE.sub("", _EDF_TYPE.sub("", plain))) or plain


def is_group(entry: str) -> bool:
    """Whether an entry of --channel stands for as many electrodes as there are of a kind."""
    return entry.strip().casefold() in ("all", "posterior")


def how_posterior(label: str) -> int:
    """2 for an occipital electrode, 1 for a parietal one, and 0 for any other."""
    key = _without_ear_reference(label)
    return 1 + ("o" in key) if _POSTERIOR.fullmatch(key) else 0


def find_channel(labels: Sequence[str], wanted: str) -> int:
    """The index of the channel with this label or, if there is none, with this 1-based number."""
    name = wanted.strip()
    for form in (str.strip, lambda label: label.strip().casefold(), label_key, _without_ear_reference):
        key = form(name)
        found = [index for index, label in enumerate(labels) if key and form(label) == key]
        # Asking for O1-A2 must not give O1-A1.
        if form is _without_ear_reference and key != label_key(name):
            break
        if len(found) == 1:
            return found[0]
        if found:
            numbers = ", ".join(f"{index + 1} ({labels[index]!r})" for index in found)
            raise UserError(f"The channel {wanted!r} could be number {numbers}. Give its number.")
        if name.isdecimal():  # 7 is a number, even beside a channel called "EEG 7"
            break
    if not name.isdecimal():
        raise unknown("channel", wanted, labels)
    if len(name) > 9 or not 1 <= int(name) <= len(labels):
        raise UserError(
            f"There is no channel {name}: numbers run from 1 to {len(labels)}. Available: {listing(labels)}."
        )
    return int(name) - 1


def _without_ear_reference(label: str) -> str:
    return label_key(_EAR_REFERENCE.sub("", label.strip().casefold()))


def split_unit(label: str) -> tuple[str, str]:
    """`Oz (uV)` gives `Oz` and `uV`. Brackets that hold no unit of voltage stay in the label."""
    match = _BRACKETED.match(label.strip())
    if match and match[2] not in _POWERS_OF_TEN and microvolts_per_unit(match[2]):
        return match[1], match[2].strip()
    return label, ""


def microvolts_per_unit(unit: str) -> float | None:
    """How many µV one of this unit is, or None if it is no known unit of voltage."""
    # "Âµ" is what the micro sign becomes when UTF-8 is read as Windows text.
    plain = unit.replace("Âµ", "u").strip(" \t\0[]()").casefold().replace("μ", "u")
    match = _VOLTS.fullmatch(plain)
    return _PREFIX_UV.get(match[1]) if match else _POWERS_OF_TEN.get(plain)


def is_trigger(channel: Channel) -> bool:
    """Whether the channel's kind or label says that it carries event codes."""
    return any(_TRIGGER.fullmatch(label_key(text)) for text in (channel.kind, channel.label))


def flagging_value(label: str) -> int | None:
    """Of a channel of ones and zeros whose label says that it marks samples: the value at a bad one."""
    return next((value for value, name in _FLAGS.items() if name.fullmatch(label_key(label))), None)


def is_eeg(channel: Channel) -> bool:
    """Whether the channel may hold EEG. Many sources type every channel EEG, so the label counts too."""
    if channel.kind.strip().casefold() not in _EEG_KINDS or flagging_value(channel.label) is not None:
        return False
    key = label_key(channel.label)
    return not (is_trigger(channel) or _NOT_EEG.fullmatch(key) or _LIGHT.fullmatch(key))


def is_named_for_light(channel: Channel) -> bool:
    return any(_LIGHT.fullmatch(label_key(text)) for text in (channel.kind, channel.label))


def may_see_light(channel: Channel) -> bool:
    """Whether it is named as a light sensor or as a spare input, and not as anything else."""
    keys = [label_key(text) for text in (channel.kind, channel.label)]
    if is_trigger(channel) or channel.kind == "bad" or flagging_value(channel.label) is not None:
        return False
    is_spare = is_named_for_light(channel) or any(map(_SPARE_INPUT.fullmatch, keys))
    return is_spare and not any(map(_OTHER_SENSOR.search, keys))
