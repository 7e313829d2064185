"""The `ins` node (docs/nodes.md)."""

from navest_ros.nodes.ins.node import InsNode

__all__ = ['InsNode']
