"""Responses to inputs: steps, signals and sustained sinusoids."""
