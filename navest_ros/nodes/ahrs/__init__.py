"""The ahrs node (docs/ahrs.md)."""

from navest_ros.nodes.ahrs.node import AhrsNode

__all__ = ['AhrsNode']
