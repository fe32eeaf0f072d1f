"""What MNE does not tell of an EEGLAB file: each epoch's own event, and what EEGLAB or ERPLAB has flagged."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamer.sources.files.bad_spans import JOIN

# ERPLAB's flags above these are the user's own, and no artefacts.
_ARTEFACT_BITS = 0xFF


def read_fields(path: Path) -> dict[str, Any]:
    from pymatreader import read_mat

    content = read_mat(path, variable_names=["EEG", "event", "epoch", "reject", "srate"])
    return {name: value for name, value in content.get("EEG", content).items() if name != "data"}


def epochs(fields: dict[str, Any], count: int) -> tuple[list[str] | None, NDArray[np.bool_]]:
    """The event that each was cut around, since MNE joins all of its events' names; and which are flagged."""
    flagged, table = np.zeros(count, bool), _table(fields, "epoch")
    for name, marks in _table(fields, "reject").items():
        is_of_epochs = name.startswith(("rej", "icarej")) and not name.endswith(("E", "col"))
        if is_of_epochs and np.size(marks) == count:
            flagged |= np.ravel(marks) == 1
    if count < 2 or not {"eventtype", "eventlatency"} <= table.keys():
        return None, flagged
    labels = []
    for index, times_ms in enumerate(table["eventlatency"]):
        types = _listed(table["eventtype"][index])
        at = int(np.argmin(np.abs(np.array(times_ms, float, ndmin=1))))
        flags = _listed(table["eventflag"][index]) if "eventflag" in table else []
        flagged[index] |= any(JOIN.fullmatch(str(each)) for each in types) or any(
            map(_is_artefact, flags[at : at + 1])
        )
        labels.append(str(types[at]))
    return labels, flagged


def disabled_s(fields: dict[str, Any]) -> list[float]:
    """The times of the events of a continuous recording that ERPLAB has disabled or flagged."""
    table = _table(fields, "event")
    samples = _listed(table.get("latency", []))
    enabled = _listed(table.get("enable", [1] * len(samples)))
    flags = _listed(table.get("flag", [0] * len(samples)))
    return [
        (sample - 1) / fields["srate"]
        for sample, is_on, flag in zip(samples, enabled, flags, strict=False)
        if (np.isscalar(is_on) and is_on in (0, -1)) or _is_artefact(flag)
    ]


def _table(fields: dict[str, Any], name: str) -> dict[str, Any]:
    return fields[name] if isinstance(fields.get(name), dict) else {}


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | np.ndarray) else [value]


def _is_artefact(flag: Any) -> bool:
    return isinstance(flag, int | float | np.number) and bool(int(np.nan_to_num(flag)) & _ARTEFACT_BITS)
