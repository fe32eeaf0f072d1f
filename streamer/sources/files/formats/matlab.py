"""MATLAB's values as pymatreader gives them, where a list of one is that one value."""

from typing import Any

import numpy as np


def table(fields: dict[str, Any], name: str) -> dict[str, Any]:
    """A structure, or an array of them by its columns. It is empty if there is none of that name."""
    return fields[name] if isinstance(fields.get(name), dict) else {}


def listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | np.ndarray) else [value]
