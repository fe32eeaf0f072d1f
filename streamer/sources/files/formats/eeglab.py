"""What MNE does not tell of an EEGLAB file: each epoch's own event, and what EEGLAB or ERPLAB has flagged."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamer.sources.files.bad_spans import JOIN
from streamer.sources.files.formats.matlab import listed, table

# ERPLAB's flags above these are the user's own, and no artefacts.
_ARTEFACT_BITS = 0xFF


def read_fields(path: Path) -> dict[str, Any]:
    from pymatreader import read_mat

    content = read_mat(path, variable_names=["EEG", "event", "epoch", "reject", "srate"])
    return {name: value for name, value in content.get("EEG", content).items() if name != "data"}


def epochs(fields: dict[str, Any], count: int) -> tuple[list[str] | None, NDArray[np.bool_]]:
    """The event that each was cut around, since MNE joins all of its events' names; and which are flagged."""
    flagged, columns = np.zeros(count, bool), table(fields, "epoch")
    for name, marks in table(fields, "reject").items():
        is_of_epochs = name.startswith(("rej", "icarej")) and not name.endswith(("E", "col"))
        if is_of_epochs and np.size(marks) == count:
            flagged |= np.ravel(marks) == 1
    if count < 2 or not {"eventtype", "eventlatency"} <= columns.keys():
        return None, flagged
    labels = []
    for index, times_ms in enumerate(columns["eventlatency"]):
        types = listed(columns["eventtype"][index])
        at = int(np.argmin(np.abs(np.array(times_ms, float, ndmin=1))))
        enabled, flag = (
            next(iter(listed(columns[name][index])[at:]), None) if name in columns else None
            for name in ("eventenable", "eventflag")
        )
        flagged[index] |= _is_left_out(enabled, flag) or any(JOIN.fullmatch(str(each)) for each in types)
        labels.append(str(types[at]))
    return labels, flagged


def disabled_s(fields: dict[str, Any]) -> list[float]:
    """The times of the events of a continuous recording that ERPLAB has disabled or flagged."""
    columns = table(fields, "event")
    samples = listed(columns.get("latency", []))
    enabled = listed(columns.get("enable", [1] * len(samples)))
    flags = listed(columns.get("flag", [0] * len(samples)))
    return [
        (sample - 1) / fields["srate"]
        for sample, is_on, flag in zip(samples, enabled, flags, strict=False)
        if _is_left_out(is_on, flag)
    ]


def _is_left_out(enabled: Any, flag: Any) -> bool:
    """ERPLAB's `enable` is 0 for an event to ignore, and -1 for one in invalid data."""
    is_artefact = isinstance(flag, int | float | np.number) and int(np.nan_to_num(flag)) & _ARTEFACT_BITS
    return bool(is_artefact or (np.isscalar(enabled) and enabled in (0, -1)))
