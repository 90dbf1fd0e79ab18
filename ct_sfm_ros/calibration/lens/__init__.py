"""A first lens from the turns, and lenses across models."""
