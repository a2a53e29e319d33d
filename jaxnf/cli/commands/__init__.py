"""One module for each family of commands. Imports that reach JAX stay inside the functions."""

from jaxnf.cli.commands import amplitude, cases, design, forced, screen, swings  # noqa: F401  (importing registers them)
