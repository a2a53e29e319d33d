"""The tables and figures of the four papers. Run them all with `python -m experiments.papers [--quick]`."""
