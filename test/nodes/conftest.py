"""The `host` fixture. Without ROS 2, the modules that use it skip."""

from importlib.util import find_spec

if find_spec('rclpy'):
    from hosted import host  # noqa: F401
