"""Predicted paths from an initial state."""
