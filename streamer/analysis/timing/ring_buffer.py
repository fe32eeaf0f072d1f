"""The work done on every sample as it arrives: drop repeats, follow the counter, store, sum up stamps.

Samples are taken one at a time, so nothing depends on how they were chunked.
"""

import math

import numpy as np
from numpy.typing import NDArray

from streamer.analysis.jit import inner, kernel
from streamer.inputs import Floats

# Stamps that step back further than this come from a clock that was set, not from jitter.
JUMP_S = 0.25
# Steps between stamps are off by more than this only if the stamps were read from a clock.
_RAGGED_S = 20e-6
# A hole in exact stamps may yet be filled by a late packet, for this long. One that is later is a jump.
MOST_HOLE_S = 2 * JUMP_S
# For so long after a stamp that is not exact, a hole is taken for jitter.
_INEXACT_S = 2.0
# A float32 channel cannot count on from here.
_FLOAT32_END = 2.0**24

# Columns of `marks`, a ring with a row for each sample. KEY is the highest stamp so far.
STAMP, KEY, FINGERPRINT, MISSING = range(4)
# Columns of `cells`, a ring with a row for each run of samples: the means of sample number and stamp,
# the number of the last sample, and how many steps between stamps were too long or too short so far.
CELL_INDEX, CELL_STAMP, CELL_END, CELL_LONG, CELL_SHORT = range(5)
# Entries of `state`. FIRST is the number of the first sample since the clock was last set.
COUNT, FIRST, CELLS, REPEATED = range(4)
_COUNTER, _HIGHEST, _STEP, _EXACT_FROM, _ANCHORS, _SUM_INDEX, _SUM_STAMP, _LONG, _SHORT, _BASE = range(4, 14)
STATE_SIZE = 14


@kernel
def take(
    values: Floats,
    stamps: Floats,
    columns: NDArray[np.int64],
    counter_column: int,
    period_s: float,
    cell_size: int,
    samples: Floats,
    marks: Floats,
    cells: Floats,
    state: Floats,
    stops_at_hole: bool,
) -> int:
    """Store `columns` of the rows of `values`. Returns how many rows were dealt with.

    That is fewer than all if the stamps jump backward, or at a short hole in exact stamps. Samples that
    the counter shows to be lost keep their places, marked as missing.
    """
    for row in range(len(values)):
        count = int(state[COUNT])
        started = count > state[FIRST]
        last = (count - 1) % len(marks)
        stamp = stamps[row]
        if not math.isfinite(stamp):
            if not started:
                continue
            stamp = marks[last, STAMP] + period_s
        fingerprint = 0.0
        for column in range(values.shape[1]):
            value = values[row, column]
            fingerprint += value / (column + math.e) if abs(value) < math.inf else 0.0
        counter = values[row, counter_column] if counter_column >= 0 else np.nan
        advance = _advance(counter, state) if started and counter_column >= 0 else 1
        # As a rule the stamp is the highest yet, and the counter has gone on.
        is_new = not started or (advance > 0 and stamp > marks[last, KEY] + 1e-6)
        if not is_new and _is_repeat(stamp, fingerprint, advance, marks, state):
            state[REPEATED] += 1
            continue
        if started and stamp < marks[last, KEY] - JUMP_S:
            return row
        if started and _follows_hole(stamp - marks[last, KEY], period_s, state) and stops_at_hole:
            return row
        state[_COUNTER] = counter
        if counter > state[_HIGHEST]:
            state[_HIGHEST] = counter
        # A counter that leaps further than this was restarted; the stamps will show any gap.
        lost = advance - 1 if 1 < advance <= 1 / period_s else 0
        step_s = (stamp - marks[last, STAMP]) / (lost + 1)
        for ahead in range(lost, -1, -1):
            slot = _mark(stamp - ahead * step_s, period_s, cell_size, marks, cells, state)
            marks[slot, FINGERPRINT], marks[slot, MISSING] = np.nan if ahead else fingerprint, ahead > 0
            for column in range(len(columns)):
                samples[slot, column] = samples[last, column] if ahead else values[row, columns[column]]
    return len(values)


@kernel
def flaws(marks: Floats, first: int, last: int, period_s: float) -> tuple[int, float]:
    """From sample `first` to `last`: how many are missing, and the largest step beyond a period."""
    slot = first % len(marks)
    missing, step_s = marks[slot, MISSING], 0.0
    for _ in range(first, last):
        slot = slot + 1 if slot + 1 < len(marks) else 0
        missing += marks[slot, MISSING]
        excess_s = marks[slot, STAMP] - marks[slot - 1, STAMP] - period_s
        if abs(excess_s) > abs(step_s):
            step_s = excess_s
    return int(missing), step_s


@inner
def is_on_grid(periods: float) -> bool:
    """Whether a step is a whole number of periods, at a rate a little off the declared one."""
    return abs((periods + 0.5) % 1 - 0.5) < 0.1 + 0.002 * abs(periods)


@inner
def _follows_hole(step_s: float, period_s: float, state: Floats) -> bool:
    """For a step from the highest stamp so far. It also notes whether the stamps are exact."""
    periods = step_s / period_s
    if abs(periods) < 0.5 or not is_on_grid(periods):
        state[_EXACT_FROM] = state[COUNT] + _INEXACT_S / period_s
    return bool(periods > 1.5 and step_s < MOST_HOLE_S and state[COUNT] >= state[_EXACT_FROM])


@inner
def _advance(counter: float, state: Floats) -> int:
    """How many samples on the counter is: 1 if all is well or there is none, below 1 for an old sample."""
    before, highest = state[_COUNTER], state[_HIGHEST]
    if not (0 <= counter < _FLOAT32_END and 0 <= before < _FLOAT32_END):
        return 1
    change = counter - before
    if change >= 1 and (state[_STEP] == 0 or change < state[_STEP]):
        state[_STEP] = change
    step = max(state[_STEP], 1.0)
    if change < 0:
        if before == highest and counter <= step:
            return 1
        modulus = 2.0 ** math.ceil(math.log2(highest + 1))
        if change + modulus <= modulus / 2:
            change += modulus
    return round(change / step)


@inner
def _is_repeat(stamp: float, fingerprint: float, advance: int, marks: Floats, state: Floats) -> bool:
    """Whether these very values came before, under the same count or the same stamp."""
    size, count = len(marks), int(state[COUNT])
    oldest = max(int(state[FIRST]), count - size)
    twin = count - 1 + advance
    if advance < 1 and twin >= oldest and marks[twin % size, FINGERPRINT] == fingerprint:
        return True
    if stamp < marks[oldest % size, KEY] - JUMP_S:
        return False
    for index in range(count - 1, oldest - 1, -1):
        slot = index % size
        if marks[slot, KEY] < stamp - 1e-6:
            break
        if abs(marks[slot, STAMP] - stamp) <= 1e-6 and marks[slot, FINGERPRINT] == fingerprint:
            return True
    return False


@inner
def _mark(stamp: float, period_s: float, cell_size: int, marks: Floats, cells: Floats, state: Floats) -> int:
    """Give the next sample its place in the ring, and add the one before it to its cell."""
    count = int(state[COUNT])
    slot, key, closes = count % len(marks), stamp, True
    if count > state[FIRST]:
        before = marks[slot - 1, STAMP]
        key, step_s = max(stamp, marks[slot - 1, KEY]), stamp - before
        state[_LONG] += step_s > period_s + _RAGGED_S
        state[_SHORT] += step_s < period_s - _RAGGED_S
        # Of a burst stamped on arrival, only the last sample was stamped near its true time.
        if not 0 <= step_s < 0.25 * period_s:
            if state[_ANCHORS] == 0:
                state[_BASE] = before
            state[_ANCHORS] += 1
            state[_SUM_INDEX] += count - 1
            state[_SUM_STAMP] += before - state[_BASE]
        closes = count % cell_size == 0 and state[_ANCHORS] > 0
        if closes:
            cell = int(state[CELLS]) % len(cells)
            cells[cell, CELL_INDEX] = state[_SUM_INDEX] / state[_ANCHORS]
            cells[cell, CELL_STAMP] = state[_SUM_STAMP] / state[_ANCHORS] + state[_BASE]
            cells[cell, CELL_END] = count - 1
            cells[cell, CELL_LONG] = cells[cell - 1, CELL_LONG] + state[_LONG]
            cells[cell, CELL_SHORT] = cells[cell - 1, CELL_SHORT] + state[_SHORT]
            state[CELLS] += 1
    for entry in range(_ANCHORS, STATE_SIZE if closes else 0):
        state[entry] = 0.0
    marks[slot, STAMP], marks[slot, KEY] = stamp, key
    state[COUNT] += 1
    return slot
