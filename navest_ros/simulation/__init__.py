"""Simulated trajectories and sensors."""
