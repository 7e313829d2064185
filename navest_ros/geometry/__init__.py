"""Rotations, the WGS 84 Earth and its fields."""
