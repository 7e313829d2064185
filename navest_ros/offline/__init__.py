"""Estimate from a whole recording, and write the results."""

from navest_ros.offline.processing import process

__all__ = ['process']
