"""Estimation library."""
