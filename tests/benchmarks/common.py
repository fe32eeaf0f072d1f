"""What the benchmarks share: tables, parallel runs and a choice of parts."""

import argparse
import importlib
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from functools import cache

import numpy as np
from threadpoolctl import threadpool_limits

from tests.support.processes import RECORDINGS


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


def run_parts(doc, parts, *, needs_recordings=()):
    """Run the parts that the command line names, or all of them."""
    parser = argparse.ArgumentParser(description=doc, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    for name in parser.parse_args().parts or parts:
        if name not in parts:
            parser.error(f"no part {name!r}; there are {', '.join(parts)}")
        if name in needs_recordings and not RECORDINGS.is_dir():
            print(f"\nSkipped {name}: set VEP_RECORDINGS to the folder of the public recordings.")
        else:
            parts[name]()
