"""The `vep-streamer` command. Only the chosen subcommand is imported, so that help is quick."""

import argparse
import errno
import importlib
import os
import signal
import sys
from collections.abc import Sequence
from difflib import get_close_matches
from typing import Any, NoReturn

from streamer.errors import UserError, unknown
from streamer.version import __version__
from streamer.views.terminal.console import drop_stdout, on_signals, reader_has_gone, say, tolerate_encoding

PROGRAM = "vep-streamer"
COMMANDS = {
    "exam": "a whole examination: stimulus, service, dashboard and report",
    "calibrate": "measure a rig's display: its delay, width and greys",
    "run": "the live service: LSL in, ZeroMQ out",
    "demo": "a simulated amplifier and rig, with the service and a live view",
    "analyze": "analyse a recording or a session folder",
    "info": "show what a recording holds, and how to analyse it",
    "replay": "send a recording as LSL streams",
    "simulate": "send a synthetic subject as LSL streams",
    "streams": "list the LSL streams on offer",
    "watch": "follow a running service in the terminal",
    "dashboard": "follow a running service in a browser",
    "control": "send a command to a running service",
    "report": "write a session's report and exports, or that of several visits or a study",
    "export": "add sessions to a BIDS data set",
    "norms": "make reference limits from your lab's healthy sessions",
    "keys": "make the keys that protect a service on a network",
}

# The matrices are small, and idle BLAS threads would spin on the stimulus program's cores.
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


class _Parser(argparse.ArgumentParser):
    """Raises UserError, and takes no abbreviations, which a new option would make ambiguous."""

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**{**keywords, "allow_abbrev": False})

    def error(self, message: str) -> NoReturn:
        raise UserError(f"{message[0].upper()}{message[1:]}. See '{self.prog} --help'.")

    def shorten_usage(self) -> None:
        """With dozens of options, argparse's own usage line fills a screen."""
        formatter = self._get_formatter()
        formatter.add_usage(None, self._get_positional_actions(), [], prefix="")
        self.usage = self.usage or f"{formatter.format_help().strip()} [options]"

    def parse_strictly(self, words: Sequence[str]) -> argparse.Namespace:
        args, extra = self.parse_known_args(words)
        for word in extra:
            if word.startswith("-") and len(word) > 1:
                raise self._unknown_option(word.partition("=")[0])
        if extra:
            self.error(f"unexpected argument {extra[0]!r}")
        return args

    def _unknown_option(self, name: str) -> UserError:
        options = [text for text in self._option_string_actions if text.startswith("--")]
        close = [text for text in options if text.startswith(name)][:3]
        close = close or get_close_matches(name, options, n=3, cutoff=0.7)
        if not close:
            return unknown("option", name, options)
        hint = f"Did you mean {' or '.join(close)}? '{self.prog} --help' lists them all."
        return UserError(f"Unknown option {name!r}. {hint}")


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and give its exit status: 0, 2 for a user's mistake, 130 if it was interrupted."""
    for variable in _THREAD_VARIABLES:
        os.environ.setdefault(variable, "1")
    tolerate_encoding()
    # Nearly all that a command writes is about a person, so it is for this account alone.
    umask = os.umask(0o077)
    try:
        with on_signals(signal.default_int_handler):
            try:
                return _dispatch(list(sys.argv[1:] if argv is None else argv))
            finally:
                if sys.stdout is not None:
                    sys.stdout.flush()
    except UserError as error:
        say(f"{PROGRAM}: {error}")
        return 2
    except MemoryError:
        say(f"{PROGRAM}: There is too little memory for that. Close other programs, or take less at once.")
        return 2
    except KeyboardInterrupt:
        return 130
    except OSError as error:
        if reader_has_gone(error):
            drop_stdout()
            return 0
        if error.errno != errno.ENOSPC:
            raise
        drop_stdout()
        say(f"{PROGRAM}: The output could not be written: {error.strerror}.")
        return 2
    finally:
        os.umask(umask)


def _dispatch(words: list[str]) -> int:
    if words and not words[0].startswith("-"):
        name = words[0]
        if name not in COMMANDS:
            raise unknown("command", name, COMMANDS)
        command = importlib.import_module(f"streamer.cli.{name}")
        summary = COMMANDS[name]
        parser = _Parser(prog=f"{PROGRAM} {name}", description=f"{summary[0].upper()}{summary[1:]}.")
        command.add_arguments(parser)
        parser.shorten_usage()
        return command.main(parser.parse_strictly(words[1:]))
    parser = _Parser(
        prog=PROGRAM,
        usage=f"{PROGRAM} COMMAND [options]",
        description="Live visual evoked potential analysis.\n\ncommands:\n"
        + "\n".join(f"  {name:<11}{summary}" for name, summary in COMMANDS.items()),
        epilog=f"Try '{PROGRAM} exam --simulate'. '{PROGRAM} COMMAND --help' lists a command's options.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"{PROGRAM} {__version__}")
    if words and words[0] not in ("-h", "--help", "--version"):
        raise UserError(f"A command comes before {words[0]!r}: one of {', '.join(COMMANDS)}.")
    parser.parse_strictly(words)
    parser.print_help(sys.stderr)
    return 2
