"""Motion models: each owns the core state and predicts it."""
