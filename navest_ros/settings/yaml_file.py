"""The one reader of YAML: plain data only, as editors save it, and within limits."""

import re
from pathlib import Path
from typing import Any

import yaml

from navest_ros.errors import NavestError
from navest_ros.files import decoded, read_bytes

MOST_BYTES = 2**20
MOST_VALUES = 20_000  # with each alias counted as all that it stands for
MOST_LEVELS = 32
_INT, _FLOAT, _MERGE = (f'tag:yaml.org,2002:{name}' for name in ('int', 'float', 'merge'))
# YAML 1.1 reads 045 as 37, and 1:30 as 90.
_OTHER_BASE = re.compile(r'[-+]?0[0-7_]*[1-7][0-7_]+|.*:.*')


class _Fault(Exception):
    def __init__(self, mark: Any, cause: str) -> None:
        super().__init__(f'line {mark.line + 1}: {cause}')


class _Loader(yaml.SafeLoader):
    """Measures each node as it is parsed, before anything is built from it."""

    def __init__(self, text: str, strict: bool) -> None:
        super().__init__(text)
        self._strict = strict
        self._level = self._deepest = self._values = 0
        self._extents: dict[yaml.Node, tuple[int, int]] = {}  # values and levels, once complete

    def compose_node(self, parent: Any, index: Any) -> Any:
        event = self.peek_event()
        if isinstance(event, yaml.AliasEvent):
            node: Any = super().compose_node(parent, index)
            self._count(event, *self._extents.get(node, (1, MOST_LEVELS)))  # else within itself
            return node
        values, deepest, self._deepest = self._values, self._deepest, 0
        self._count(event, 1, 1)
        self._level += 1
        node = super().compose_node(parent, index)
        self._level -= 1
        self._extents[node] = self._values - values, self._deepest - self._level
        self._deepest = max(self._deepest, deepest)
        if isinstance(node, yaml.MappingNode):
            node.value = self._each_once(node.value)
        if self._strict and node.tag in (_INT, _FLOAT) and _OTHER_BASE.fullmatch(str(node.value)):
            raise _Fault(
                node.start_mark,
                f'{node.value[:40]} would not be read as a decimal number. Write it with a decimal '
                'point and no leading zero, or in quotes if it is a name',
            )
        return node

    def _count(self, event: Any, values: int, levels: int) -> None:
        self._values += values
        self._deepest = max(self._deepest, self._level + levels)
        if self._deepest > MOST_LEVELS:
            cause = f'it is nested too deeply, over {MOST_LEVELS} levels. Flatten it'
            raise _Fault(event.start_mark, cause)
        if self._values > MOST_VALUES:
            cause = f'it holds over {MOST_VALUES} values, aliases included. Shorten it'
            raise _Fault(event.start_mark, cause)

    def _each_once(self, pairs: list[Any]) -> list[Any]:
        """Groups of one name are joined, as ROS joins them. PyYAML would keep the last alone."""
        kept: dict[Any, Any] = {}
        for key, value in pairs:
            name = key.value if isinstance(key, yaml.ScalarNode) and key.tag != _MERGE else key
            if name in kept:
                first, earlier = kept[name]
                if isinstance(earlier, yaml.MappingNode) and isinstance(value, yaml.MappingNode):
                    value = yaml.MappingNode(
                        value.tag, self._each_once(earlier.value + value.value)
                    )
                elif self._strict and self._built(earlier) != self._built(value):
                    cause = f'{name[:60]!r} has another value on line {first.start_mark.line + 1}'
                    raise _Fault(key.start_mark, f'{cause}. Remove one')
            kept[name] = key, value
        return list(kept.values())

    def _built(self, node: yaml.Node) -> Any:
        return self.construct_object(node, deep=True)


def read_yaml(path: Path, *, strict: bool = False) -> Any:
    """The content of a YAML file, or an error that says what is wrong with it.

    `strict` also refuses what YAML would read against its author's intent: a key with two values,
    and a number in base 8 or 60. It is for files that are ours alone.
    """
    raw = read_bytes(path, MOST_BYTES + 1)
    if len(raw) > MOST_BYTES:
        raise NavestError(f'{path} is over {MOST_BYTES >> 20} MiB, too large for YAML. Check it.')
    try:
        loader = _Loader(_spaced(decoded(raw)[0]), strict)
        documents = []
        while loader.check_data():
            documents.append(loader.get_data())
    except _Fault as fault:
        raise NavestError(f'{path}, {fault}.') from None
    # The others are what PyYAML raises for a value that does not suit its tag.
    except (yaml.YAMLError, ValueError, LookupError, AttributeError, TypeError) as error:
        mark = getattr(error, 'problem_mark', None)
        where = f', line {mark.line + 1}' if mark else ''
        parts = [getattr(error, name, None) for name in ('context', 'problem')]
        cause = ' '.join((', '.join(filter(None, parts)) or str(error)).split())[:200]
        raise NavestError(f'{path}{where} is not valid YAML; correct it: {cause}.') from None
    documents = [document for document in documents if document is not None]
    if len(documents) > 1:
        raise NavestError(f'{path} holds several documents. Remove the --- between them.')
    return documents[0] if documents else None


def _spaced(text: str) -> str:
    """With spaces for tabs, and for the no-break spaces of text copied from a web page."""
    text = text.replace('\u00a0', ' ')
    indents = list(re.finditer(r'^[ \t]+(?=[^\s#])', text, re.M))
    tabbed = next((indent for indent in indents if '\t' in indent[0]), None)
    if tabbed and any(' ' in indent[0] for indent in indents):
        mark = yaml.Mark('', 0, text.count('\n', 0, tabbed.start()), 0, None, 0)
        raise _Fault(mark, 'it is indented with both tabs and spaces. Use spaces alone')
    return text.replace('\t', '  ')
