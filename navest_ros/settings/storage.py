"""Settings as YAML: a ROS 2 parameter file, or the same keys without the wrapping."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

from navest_ros import files
from navest_ros.errors import NavestError
from navest_ros.settings.root import Settings
from navest_ros.settings.schema import override, specs
from navest_ros.settings.yaml_file import read_yaml

FORMAT_VERSION = 1
VERSION_KEY = 'config_version'
ROS_KEYS = ('use_sim_time', 'qos_overrides.', 'start_type_description_service')


def load_settings(config: Path | str | None = None, assignments: Iterable[str] = ()) -> Settings:
    """Defaults, then the file, then each KEY=VALUE."""
    settings = Settings()
    if config is not None:
        tree = read_yaml(Path(config), strict=True) or {}
        if not isinstance(tree, dict):
            raise NavestError(f'{config} holds no settings: write one "key: value" a line.')
        try:
            settings = override(settings, _values(tree))
        except NavestError as error:
            raise NavestError(f'{config}: {error}') from None
    for assignment in assignments:
        key, equals, value = assignment.partition('=')
        if not equals:
            raise NavestError(f'{assignment!r} sets nothing: write it as KEY=VALUE.')
        settings = override(settings, {key.strip(): value.strip()})
    return settings


def save_settings(path: Path, values: Mapping[str, Any], title: str) -> None:
    """Write `values`, by dotted key, as a file that every node and `--config` load."""
    plain = {key: list(v) if isinstance(v, tuple) else v for key, v in values.items()}
    tree = {'/**': {'ros__parameters': {VERSION_KEY: FORMAT_VERSION, **plain}}}
    with files.replacing(path) as stream:
        stream.write(f'# {title}\n')
        yaml.safe_dump(tree, stream, default_flow_style=None, sort_keys=False, allow_unicode=True)


def check_version(version: Any) -> None:
    files.check_version(version, FORMAT_VERSION, VERSION_KEY)


def _values(tree: dict) -> dict[str, Any]:
    """By dotted key. What is given to a named node wins over what is given to all."""
    groups = {key[:at] for key, _ in specs(Settings) for at in range(len(key)) if key[at] == '.'}
    for_all: dict[str, Any] = {}
    for_named: dict[str, Any] = {}
    for path, value in _flatten(tree, ''):
        node, _, key = path.rpartition('ros__parameters')
        key = key.removeprefix('.')
        if key == VERSION_KEY:
            check_version(value)
        elif not (key.startswith(ROS_KEYS) or (value is None and key in {'', *groups})):
            values = for_named if node.strip('/*.') else for_all
            if values.setdefault(key, value) not in (value,):  # by identity too, for NaN
                raise NavestError(f'setting {key[:60]!r} is given two values. Remove one.')
    return for_all | for_named


def _flatten(tree: dict, prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in tree.items():
        if isinstance(value, dict):
            yield from _flatten(value, f'{prefix}{key}.')
        else:
            yield f'{prefix}{key}', value
