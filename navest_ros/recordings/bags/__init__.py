"""ROS 1 and ROS 2 bags, read without ROS."""

from navest_ros.recordings.bags.storage import is_bag

__all__ = ['is_bag']
