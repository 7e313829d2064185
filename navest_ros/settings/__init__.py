"""Settings, declared once. ROS parameters, `--set`, YAML and the reference page come from here."""

from navest_ros.settings.root import Settings
from navest_ros.settings.schema import override
from navest_ros.settings.storage import load_settings

__all__ = ['Settings', 'load_settings', 'override']
