"""Numbers as text, compiled: Python's own formatting would take longer than the filter."""

import math

import numpy as np

from navest_ros.arrays import Array
from navest_ros.jit import kernel

CELL_BYTES = 28  # above the longest cell: sign, '0.', 21 decimals, separator

_SMALLEST = 1e-290  # below this, 0 is written
_MOST_DECIMALS = 21
_ZERO_POWER = 308
_POWERS = np.array([float(f'1e{power}') for power in range(-_ZERO_POWER, 309)])
_NAN, _INF = np.frombuffer(b'nan', np.uint8), np.frombuffer(b'inf', np.uint8)
_DIGIT_0, _POINT, _MINUS, _EXPONENT, _COMMA, _NEWLINE = b'0.-e,\n'
_LOG10_2 = math.log10(2)


@kernel
def _put_scaled(whole: int, decimals: int, text: Array, at: int) -> int:
    """Write `whole` / 10**`decimals` without trailing zeros at `at`; return where it ends."""
    rest, ten = np.uint64(whole), np.uint64(10)  # unsigned division is the faster
    while decimals > 0 and rest % ten == 0:
        rest //= ten
        decimals -= 1
    count = decimals + 1
    while rest >= _POWERS[_ZERO_POWER + count]:
        count += 1
    end = at + count + (decimals > 0)
    at = end
    for place in range(count):
        if place == decimals and decimals > 0:
            at -= 1
            text[at] = _POINT
        at -= 1
        text[at] = _DIGIT_0 + np.uint8(rest % ten)
        rest //= ten
    return end


@kernel
def format_rows(values: Array, decimals: Array, digits: int, text: Array) -> int:
    """Write `values` (rows x columns) as CSV lines into the bytes `text`; return their length.

    A column has its `decimals` or, where that is negative, `digits` significant digits.
    """
    at = 0
    for row in range(values.shape[0]):
        for column in range(values.shape[1]):
            size, places = abs(values[row, column]), decimals[column]
            if values[row, column] <= -_SMALLEST:
                text[at] = _MINUS
                at += 1
            if not math.isfinite(size):
                for letter in range(3):
                    text[at + letter] = _NAN[letter] if math.isnan(size) else _INF[letter]
                at += 3
            elif size < _SMALLEST:
                at = _put_scaled(0, 0, text, at)
            else:
                if places < 0 or size * _POWERS[_ZERO_POWER + places] > 9e15:
                    power = math.floor(math.frexp(size)[1] * _LOG10_2)
                    places = digits - 1 - power + (size < _POWERS[_ZERO_POWER + power])
                whole = int(size * _POWERS[_ZERO_POWER + places] + 0.5)
                if 0 <= places <= _MOST_DECIMALS:
                    at = _put_scaled(whole, places, text, at)
                else:
                    at = _put_scaled(whole, digits - 1, text, at)
                    power = digits - 1 - places
                    text[at], text[at + 1] = _EXPONENT, _MINUS
                    at = _put_scaled(abs(power), 0, text, at + 1 + (power < 0))
            text[at] = _COMMA
            at += 1
        text[at - 1] = _NEWLINE
    return at


COMPILED = hasattr(format_rows, 'py_func')
