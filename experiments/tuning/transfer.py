"""The transfer limits of the two-area system with one tie circuit, by each criterion.

python -m experiments.tuning.transfer
"""

from matplotlib.figure import Figure

import jaxnf
from experiments.tuning.common import print_table, save
from jaxnf import plot
from jaxnf.report.limit import CRITERIA, margin


def main() -> None:
    result = jaxnf.limit(jaxnf.load_case("two-area-stressed"), jaxnf.Disturbance(7, 0.02), [1, 2], [3, 4])
    rows = [(CRITERIA[name], margin(crossing), crossing.reason) for name, crossing in result.limits.items()]
    print_table("transfer-limits", ("Criterion", "Added MW", "Beyond that"), rows)
    figure = Figure(figsize=(11, 3.6), layout="constrained")
    for view, axes in zip((plot.limits, plot.transfer), figure.subplots(1, 2), strict=True):
        view(result, axes)
    save("transfer-limits", figure)


if __name__ == "__main__":
    main()
