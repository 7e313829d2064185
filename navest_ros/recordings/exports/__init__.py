"""Results in the formats of other tools (docs/results.md)."""
