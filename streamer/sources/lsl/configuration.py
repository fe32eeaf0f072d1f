"""What liblsl is told at its start. It logs a closed outlet as an error, which would alarm an operator."""

import os
import re
import subprocess
import sys
from pathlib import Path

LOOPBACK = Path(__file__).parents[1] / "lsl_loopback.cfg"
LOG_VARIABLE = "VEP_STREAMER_LSL_LOG"
# Where liblsl looks, after the file that LSLAPICFG names.
_PLACES = ("lsl_api.cfg", "~/lsl_api/lsl_api.cfg", "/etc/lsl_api/lsl_api.cfg")
_QUIET, _INFORMATIVE = "level = -3", "level = 0"
_LOG_SECTION = re.compile(r"^\s*\[log\]", re.MULTILINE | re.IGNORECASE)
_TRY_CONFIG = "import pylsl; pylsl.StreamInfo(source_id='a')"
_TRY_S = 10.0


def loopback_config() -> str:
    """The settings of --local."""
    level = _INFORMATIVE if os.environ.get(LOG_VARIABLE) else _QUIET
    return re.sub(r"level = -?\d", level, LOOPBACK.read_text(encoding="utf-8"))


def quiet_config() -> str | None:
    """The lab's own settings, if any, with the log turned off. None means that liblsl is best left alone."""
    named = os.environ.get("LSLAPICFG")
    readable = [place for place in map(os.path.expanduser, _PLACES) if os.access(place, os.R_OK)]
    # A missing file is liblsl's to report.
    places = [named] if named else readable
    try:
        own = Path(places[0]).read_text(encoding="utf-8") if places else ""
    except (OSError, ValueError):
        return None
    if os.environ.get(LOG_VARIABLE) or _LOG_SECTION.search(own) or "\0" in own or (own and not _is_sound()):
        return None
    return f"{own}\n[log]\n{_QUIET}\n"


def _is_sound() -> bool:
    """liblsl drops a file with one bad value and multicasts. With its log off, it would not even say so."""
    try:
        # On Windows, a child that inherits an input which is being read can stall.
        command = [sys.executable, "-c", _TRY_CONFIG]
        done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, timeout=_TRY_S)
    except (OSError, subprocess.TimeoutExpired):
        return False
    return (
        done.returncode == 0
        and b"loaded from" in done.stderr
        and not re.search(rb"(ERR|WARN)\|", done.stderr)
    )
