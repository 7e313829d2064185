"""Settings as YAML: a ROS 2 parameter file, or the same keys without the wrapping."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import yaml

from navest_ros.errors import NavestError
from navest_ros.files import replacing
from navest_ros.settings.root import Settings
from navest_ros.settings.schema import override

FORMAT_VERSION = 1
VERSION_KEY = 'config_version'
ROS_KEYS = ('use_sim_time', 'qos_overrides.', 'start_type_description_service')


def load_settings(config: Path | None = None, assignments: Iterable[str] = ()) -> Settings:
    """Defaults, then the file, then each KEY=VALUE."""
    settings = Settings()
    if config is not None:
        values = _read(config)
        try:
            settings = override(settings, values)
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
    with replacing(path) as stream:
        stream.write(f'# {title}\n')
        yaml.safe_dump(tree, stream, default_flow_style=None, sort_keys=False, allow_unicode=True)


def read_yaml(path: Path) -> Any:
    """The content of a YAML file, or an error that says what is wrong with it."""
    try:
        return yaml.safe_load(path.read_bytes())
    except OSError as error:
        raise NavestError(f'cannot read {path}: {error.strerror}. Check the path.') from None
    except (yaml.YAMLError, RecursionError, ValueError) as error:
        cause = ' '.join(str(error).split())
        raise NavestError(f'{path} is not valid YAML; correct it: {cause}') from None


def check_version(version: Any) -> None:
    if not isinstance(version, int) or version > FORMAT_VERSION:
        raise NavestError(
            f'{VERSION_KEY} is {version!r}, and this release reads up to {FORMAT_VERSION}. '
            'Upgrade navest_ros.'
        )


def _read(path: Path) -> dict[str, Any]:
    tree = read_yaml(path) or {}
    if not isinstance(tree, dict):
        raise NavestError(f'{path} holds no settings: write one "key: value" a line.')
    values = {
        key.rpartition('ros__parameters.')[2]: value for key, value in _flatten(tree, '').items()
    }
    check_version(values.pop(VERSION_KEY, FORMAT_VERSION))
    return {key: value for key, value in values.items() if not key.startswith(ROS_KEYS)}


def _flatten(tree: dict, prefix: str) -> dict[str, Any]:
    if prefix.count('.') > 16:
        raise NavestError(f'setting {prefix[:60]}... is nested too deeply: remove the loop.')
    flat = {}
    for key, value in tree.items():
        if isinstance(value, dict):
            flat.update(_flatten(value, f'{prefix}{key}.'))
        else:
            flat[f'{prefix}{key}'] = value
    return flat
