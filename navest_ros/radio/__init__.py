"""Positioning by radio: ranges, signal strength and fingerprints."""
