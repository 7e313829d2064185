"""Text as numbers, compiled: for the long tables of plain numbers that loggers write."""

from fractions import Fraction
from typing import Any

import numpy as np
from numpy import uint64 as u64

from navest_ros.arrays import Array
from navest_ros.jit import kernel

_DIGIT_0, _POINT, _MINUS, _PLUS, _SPACE, _QUOTE, _HASH, _RETURN, _NEWLINE = b'0.-+ "#\r\n'
_E, _N, _A = b'ena'
_LOWER_CASE = 0x20
_MOST_DIGITS = 19  # that 64 bits hold
_EXACT_POWER, _MOST_POWER = 22, 270


def powers_of_ten() -> Array:
    """Each as the nearest double, and what that misses."""
    exact = [Fraction(10) ** power for power in range(-_MOST_POWER, _MOST_POWER + 1)]
    return np.array([(float(power), float(power - Fraction(float(power)))) for power in exact])


@kernel
def _digit(byte: int) -> Any:
    """Ten or more if it is none."""
    return u64(byte) - u64(_DIGIT_0)


@kernel
def _scaled(whole: np.uint64, power: int, powers: Array) -> float:
    """`whole` times ten to the `power`, with twice a double's precision (Dekker, 1971)."""
    within = min(max(power, -_MOST_POWER), _MOST_POWER)
    b, b_rest = powers[_MOST_POWER + within, 0], powers[_MOST_POWER + within, 1]
    upper, lower = float(u64(whole) >> u64(32)) * 2.0**32, float(u64(whole) & u64(2**32 - 1))
    a = upper + lower
    a_rest = upper - a + lower
    a_high, b_high = a * (2**27 + 1), b * (2**27 + 1)
    a_high, b_high = a_high - (a_high - a), b_high - (b_high - b)
    a_low, b_low = a - a_high, b - b_high
    rest = a_high * b_high - a * b + a_high * b_low + a_low * b_high + a_low * b_low
    return (a * b + (rest + (a * b_rest + a_rest * b))) * 10.0 ** float(power - within)


@kernel
def parse_rows(
    text: Array, separator: int, columns: Array, powers: Array, values: Array, row: int
) -> int:
    """Read the lines of `text`, which ends with a newline, into `values` from `row` on.

    `columns` has, for each cell of a line, its index in `values` (columns x rows) or -1.
    Returns the next row, or -1 at anything but a full line of plain numbers.
    """
    at, one, ten = u64(0), u64(1), u64(10)  # numba checks a signed index for being negative
    while at < len(text):
        if text[at] == _NEWLINE or (text[at] == _RETURN and text[at + one] == _NEWLINE):
            at += one
            continue
        if text[at] == _HASH or row == values.shape[1]:
            return -1
        for cell in range(len(columns)):
            if columns[cell] < 0:
                while text[at] != separator and text[at] > _RETURN and text[at] != _QUOTE:
                    at += one
            else:
                while text[at] == _SPACE:
                    at += one
                start, sign = at, 1.0 - 2.0 * (text[at] == _MINUS)
                at += u64((text[at] == _MINUS) | (text[at] == _PLUS))
                whole, first, power = u64(0), at, 0
                while _digit(text[at]) < ten:
                    whole, at = whole * ten + _digit(text[at]), at + one
                count = int(np.int64(at - first))
                if text[at] == _POINT:
                    at += one
                    point = at
                    while _digit(text[at]) < ten:
                        whole, at = whole * ten + _digit(text[at]), at + one
                    power = -int(np.int64(at - point))
                    count -= power
                if count > _MOST_DIGITS:  # it may have overflowed: again, with those that fit
                    whole = u64(0)
                    for k in range(first, at):
                        if text[k] != _POINT and whole < u64(10 ** (_MOST_DIGITS - 1)):
                            whole = whole * ten + _digit(text[k])
                        elif text[k] != _POINT:
                            power += 1
                if count and text[at] | _LOWER_CASE == _E:
                    direction, exponent = 1 - 2 * (text[at + one] == _MINUS), 0
                    at += one + u64(direction < 0 or text[at + one] == _PLUS)
                    first = at
                    while _digit(text[at]) < ten and exponent < 1000:
                        exponent, at = 10 * exponent + int(np.int64(_digit(text[at]))), at + one
                    power += direction * exponent
                    if at == first:
                        return -1
                if not count:
                    value = np.nan
                    if text[at] | _LOWER_CASE == _N and text[at + one] | _LOWER_CASE == _A:
                        if text[at + u64(2)] | _LOWER_CASE != _N:
                            return -1
                        at += u64(3)
                    elif at != start:
                        return -1
                elif whole <= u64(2**53) and -_EXACT_POWER <= power <= 0:
                    value = np.int64(whole) / powers[u64(_MOST_POWER - power), 0]  # rounds once
                else:
                    value = _scaled(whole, power, powers)
                values[u64(columns[cell]), u64(row)] = sign * value
                while text[at] == _SPACE:
                    at += one
            last = cell == len(columns) - 1
            at += u64(last and text[at] == _RETURN)
            if text[at] != (_NEWLINE if last else separator):
                return -1
            at += one
        row += 1
    return row
