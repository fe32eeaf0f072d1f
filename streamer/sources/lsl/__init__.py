"""Takes the streams' names; finds and reconnects them, and gives their samples and clock offsets.

`load_lsl` is the one door to pylsl, because liblsl takes its configuration once, at its first use.
"""

import functools
from pathlib import Path
from types import ModuleType

from streamer.errors import UserError

_LOOPBACK = Path(__file__).parents[1] / "lsl_loopback.cfg"


@functools.cache
def load_lsl(local: bool) -> ModuleType:
    """The pylsl module. With `local`, all its traffic stays on 127.0.0.1, if nothing has used it yet."""
    try:
        import pylsl
    except (RuntimeError, OSError) as error:
        raise UserError(
            "The LSL library, liblsl, could not be loaded. Install it from "
            "https://github.com/sccn/liblsl/releases and set PYLSL_LIB to its path. "
            f"pylsl says: {str(error).strip().splitlines()[0]}"
        ) from None
    if local:
        try:
            pylsl.set_config_content(_LOOPBACK.read_text(encoding="utf-8"))
        except NotImplementedError:
            raise UserError(
                "--local needs liblsl 1.17.7 or later. With this one, "
                f"leave it out and set LSLAPICFG to {_LOOPBACK}."
            ) from None
    return pylsl
