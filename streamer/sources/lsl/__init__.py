"""Takes the streams' names; finds and reconnects them, and gives their samples and clock offsets.

`load_lsl` is the one door to pylsl, because liblsl takes its configuration once, at its first use.
"""

import functools
import sys
from types import ModuleType

from streamer.errors import UserError
from streamer.sources.lsl.configuration import LOOPBACK, loopback_config, quiet_config


@functools.cache
def load_lsl(local: bool) -> ModuleType:
    """The pylsl module. With `local` it looks for streams on 127.0.0.1 alone, if nothing has used it yet."""
    # Whoever imported it before may have configured it, which must stand.
    is_ours = "pylsl" not in sys.modules
    try:
        import pylsl
    except (RuntimeError, OSError) as error:
        raise UserError(
            "The LSL library, liblsl, could not be loaded. Install it from "
            "https://github.com/sccn/liblsl/releases and set PYLSL_LIB to its path. "
            f"pylsl says: {str(error).strip().splitlines()[0]}"
        ) from None
    try:
        if content := loopback_config() if local else quiet_config() if is_ours else None:
            pylsl.set_config_content(content)
    except NotImplementedError:
        if local:
            raise UserError(
                "--local needs liblsl 1.17.7 or later. With this one, "
                f"leave it out and set LSLAPICFG to {LOOPBACK}."
            ) from None
    return pylsl
