"""Numbers as text, compiled: Python's own formatting would take longer than the filter.

Eight characters are made and moved as one integer. Indices are unsigned, since numba checks a
signed one for being negative, which keeps LLVM from merging eight moves of a byte into one.
"""

import math
from typing import TypeAlias

import numpy as np
from numpy import uint64 as u64

from navest_ros.arrays import Array
from navest_ros.jit import kernel

CELL_BYTES = 28  # above the longest cell: sign, '0.', 21 decimals, separator
SPARE_BYTES = 64  # a cell is written in whole words, which may reach past its end

_Word: TypeAlias = int | np.uint64

_SMALLEST = 1e-290  # below this, 0 is written
_MOST_DECIMALS = 21
_ZERO_POWER = 308
_POWERS = np.array([float(f'1e{power}') for power in range(-_ZERO_POWER, 309)])
_NAN, _INF = (int.from_bytes(word, 'little') for word in (b'nan', b'inf'))
_ZEROS = int.from_bytes(b'0' * 8, 'little')
_DIGIT_0, _POINT, _MINUS, _EXPONENT, _NEWLINE = b'0.-e\n'
_LOG10_2 = math.log10(2)


@kernel
def _store(text: Array, at: int, word: _Word) -> None:
    for k in range(8):
        text[u64(at) + u64(k)] = np.uint8(u64(word) >> u64(8 * k))


@kernel
def _load(text: Array, at: int) -> _Word:
    word = u64(0)
    for k in range(8):
        word |= u64(text[u64(at) + u64(k)]) << u64(8 * k)
    return word


@kernel
def _eight_digits(number: _Word) -> _Word:
    """Each step halves every group of digits at once; a product and a shift divide."""
    high = u64(number) // u64(10_000)
    groups = high | (u64(number) - high * u64(10_000)) << u64(32)
    high = (groups * u64(10_486) >> u64(20)) & u64(0x7F_0000_007F)
    groups = high | (groups - high * u64(100)) << u64(16)
    high = (groups * u64(103) >> u64(10)) & u64(0xF_000F_000F_000F)
    return high | (groups - high * u64(10)) << u64(8) | u64(_ZEROS)


@kernel
def format_rows(
    values: Array, decimals: Array, digits: int, separator: int, text: Array
) -> int:  # fmt: skip
    """Write `values` (columns x rows) as lines into the bytes `text`; return their length.

    A column has its `decimals` or, where that is negative, `digits` significant digits.
    """
    at, bits = 0, values.view(np.int64)
    spelt = np.full(56, _DIGIT_0, np.uint8)  # a number's digits end at 24
    starts, ends = np.zeros(len(values), np.int64), np.zeros(len(values), np.int64)
    for row in range(values.shape[1]):
        for column in range(len(values)):
            value, start = values[column, row], at
            size, places = abs(value), decimals[column]
            text[u64(at)] = _MINUS
            at += value <= -_SMALLEST
            if row and value == values[column, row - 1]:  # sigmas hold for an epoch
                at = start + ends[column] - starts[column]
                for k in range(0, at - start, 8):
                    _store(text, start + k, _load(text, starts[column] + k))
            elif not math.isfinite(size):
                _store(text, at, _NAN if math.isnan(size) else _INF)
                at += 3
            elif size < _SMALLEST:
                text[u64(at)] = _DIGIT_0
                at += 1
            else:
                power = math.floor(((bits[column, row] >> 52 & 0x7FF) - 1022) * _LOG10_2)
                power -= size < _POWERS[u64(_ZERO_POWER + power)]
                if places < 0 or size * _POWERS[u64(_ZERO_POWER + places)] > 9e15:
                    places = digits - 1 - power
                whole = u64(size * _POWERS[u64(_ZERO_POWER + places)] + 0.5)
                scientific = not 0 <= places <= _MOST_DECIMALS
                exponent = power
                if scientific:
                    places, power = digits - 1, 0
                units = max(power + 1, 1)
                units += whole >= _POWERS[u64(_ZERO_POWER + units + places)]  # rounded up
                high = whole // u64(10**8)
                _store(spelt, 8, _eight_digits(high))
                _store(spelt, 16, _eight_digits(whole - high * u64(10**8)))
                for k in range(0, units, 8):
                    _store(text, at + k, _load(spelt, 24 - places - units + k))
                at += units + 1
                text[u64(at - 1)] = _POINT
                for k in range(0, places, 8):
                    _store(text, at + k, _load(spelt, 24 - places + k))
                at += places
                while text[u64(at - 1)] == _DIGIT_0:
                    at -= 1
                at -= text[u64(at - 1)] == _POINT
                if scientific:
                    text[u64(at)], text[u64(at + 1)] = _EXPONENT, _MINUS
                    at += 1 + (exponent < 0)
                    count = 1 + (abs(exponent) > 9) + (abs(exponent) > 99)
                    _store(text, at, _eight_digits(u64(abs(exponent))) >> u64(64 - 8 * count))
                    at += count
            starts[column], ends[column] = start, at
            text[u64(at)] = separator
            at += 1
        text[at - 1] = _NEWLINE
    return at


COMPILED = hasattr(format_rows, 'py_func')
