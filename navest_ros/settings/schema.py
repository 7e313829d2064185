"""Declare a setting once; check, list and override settings from that declaration."""

import difflib
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, is_dataclass, replace
from functools import reduce
from typing import Any, TypeVar

from navest_ros.errors import NavestError

_Group = TypeVar('_Group')
_UNSET_WORDS = ('', 'auto', 'none', 'null')
_SWITCH_WORDS = {'true': True, 'yes': True, 'on': True, 'false': False, 'no': False, 'off': False}


@dataclass(frozen=True)
class Spec:
    """What one setting may hold. A default of None means "found by itself unless given"."""

    kind: type  # bool, int, float, str, or tuple for `size` numbers
    default: Any
    meaning: str
    unit: str = ''
    low: float = -math.inf
    high: float = math.inf
    choices: tuple[str, ...] = ()
    size: int = 0

    @property
    def allowed(self) -> str:
        """The values it takes, in words."""
        if self.choices:
            return 'one of ' + ', '.join(self.choices)
        words = {bool: 'true or false', int: 'a whole number', float: 'a number', str: 'text'}
        text = words.get(self.kind, f'{self.size} numbers')
        if math.isfinite(self.low) or math.isfinite(self.high):
            text += f' from {self.low:g} to {self.high:g}'
        return text

    def parse(self, key: str, value: Any) -> Any:
        """The value in its declared type, from that type or from text as typed after `--set`."""
        unset = value is None or (isinstance(value, str) and value.lower() in _UNSET_WORDS)
        if unset and self.default is None:
            return None
        try:
            return self._convert(value)
        except (ValueError, TypeError, KeyError, OverflowError):
            unit = f' ({self.unit})' if self.unit else ''
            if self.kind is float and re.fullmatch(r'[-+]?\d+,\d+', str(value)):
                unit += ', with a decimal point'
            elif self.kind is str and not self.choices and isinstance(value, int | float):
                unit += ', in quotes'
            raise NavestError(
                f'setting {key} cannot be {repr(value)[:200]}: give {self.allowed}{unit}.'
            ) from None

    def _convert(self, value: Any) -> Any:
        if self.kind is bool:
            return _SWITCH_WORDS[str(value).lower()]
        if self.kind is str:
            if not isinstance(value, str) or (self.choices and value not in self.choices):
                raise ValueError
            return value
        if self.kind is not tuple:
            return self._number(value)
        if isinstance(value, str):
            value = re.split(r'\s*,\s*|\s+', value.strip('[]() '))
        if len(value) != self.size:
            raise ValueError
        return tuple(self._number(item) for item in value)

    def _number(self, value: Any) -> float:
        number = float(value)
        in_range = math.isfinite(number) and self.low <= number <= self.high
        if isinstance(value, bool) or not in_range or (self.kind is int and number % 1):
            raise ValueError
        return int(number) if self.kind is int else number


def setting(default: Any, meaning: str, *, kind: type | None = None, **limits: Any) -> Any:
    """A dataclass field that is a setting. `limits` are the other fields of `Spec`."""
    kind = kind or (tuple if 'size' in limits else float if default is None else type(default))
    return field(default=default, metadata={'spec': Spec(kind, default, meaning, **limits)})


def specs(group: Any, prefix: str = '') -> Iterator[tuple[str, Spec]]:
    """Every setting of a group and of the groups inside it, by dotted key."""
    for item in fields(group):
        if is_dataclass(item.default):
            yield from specs(item.default, f'{prefix}{item.name}.')
        else:
            yield prefix + item.name, item.metadata['spec']


def value_of(group: Any, key: str) -> Any:
    return reduce(getattr, key.split('.'), group)


def changed(group: Any) -> dict[str, Any]:
    """The settings that differ from their defaults."""
    values = ((key, value_of(group, key), spec.default) for key, spec in specs(group))
    return {key: value for key, value, default in values if value != default}


def override(group: _Group, values: Mapping[str, Any]) -> _Group:
    """A copy of `group` with `values`, by dotted key, checked and put in."""
    known = dict(specs(group))
    for key, value in values.items():
        if key not in known:
            raise NavestError(f'unknown setting {key[:99]!r}. {_suggest(key[:99], list(known))}')
        group = _with(group, key, known[key].parse(key, value))
    return group


def _with(group: Any, key: str, value: Any) -> Any:
    name, _, rest = key.partition('.')
    return replace(group, **{name: _with(getattr(group, name), rest, value) if rest else value})


def _suggest(key: str, known: list[str]) -> str:
    near = [k for k in known if k.endswith(f'.{key}')] or difflib.get_close_matches(key, known, 1)
    return f'Did you mean {near[0]}?' if near else '`navest settings` lists them all.'
