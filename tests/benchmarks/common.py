"""What the benchmarks share: tables, parallel runs and a choice of parts."""

import argparse
import importlib
import io
import multiprocessing
import re
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stdout
from functools import cache

import numpy as np
from threadpoolctl import threadpool_limits

from tests.support.processes import RECORDINGS, ROOT

FIGURES = ROOT / "docs" / "figures.md"


def table(title, header, rows):
    """Print Markdown, as the docs hold it."""
    print(f"\n{title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def _one_thread():
    """SciPy has a BLAS of its own, which is limited only once it is loaded."""
    importlib.import_module("scipy.linalg")
    threadpool_limits(1)


@cache
def _pool():
    return ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn"), initializer=_one_thread)


def each(function, cases):
    """`function(*case)` for all cases, on all cores. Every case carries its own seed."""
    return list(_pool().map(function, *zip(*cases, strict=True), chunksize=4))


def percent(flags):
    return f"{100 * np.mean(flags):.0f}%"


def write_figures(title, text):
    """Replace what stands between a part's two marks in docs/figures.md. A part without marks is left out."""
    before, mark, rest = FIGURES.read_text(encoding="utf-8").partition(f"<!-- {title} -->\n")
    if mark:
        after = rest[rest.index("<!-- end -->") :]
        FIGURES.write_text(f"{before}{mark}\n{text.strip()}\n\n{after}", encoding="utf-8")


def run_parts(doc, parts, *, needs_recordings=()):
    """Run the parts that the command line names, or all of them. `doc` holds the benchmark's command."""
    parser = argparse.ArgumentParser(description=doc, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--write", action="store_true", help="also put the tables into docs/figures.md")
    args, benchmark = parser.parse_args(), re.search(r"-m tests\.benchmarks\.(\w+)", doc)[1]
    for name in args.parts or parts:
        if name not in parts:
            parser.error(f"no part {name!r}; there are {', '.join(parts)}")
        if name in needs_recordings and not RECORDINGS.is_dir():
            print(f"\nSkipped {name}: set VEP_RECORDINGS to the folder of the public recordings.")
            continue
        with redirect_stdout(io.StringIO()) as printed:
            parts[name]()
        print(printed.getvalue(), end="", flush=True)
        if args.write:
            write_figures(f"{benchmark} {name}", printed.getvalue())
