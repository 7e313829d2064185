"""Inertial sensors: error model, strapdown integration, calibration and attitude."""
