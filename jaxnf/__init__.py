"""Differentiable nonlinear modal analysis of power systems.

Names are imported when first used, so that `jaxnf --help` does not wait for JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

_EXPORTS = {
    "jaxnf.errors": ("InputError", "JaxnfError", "NumericalError"),
    "jaxnf.grid.case": ("Case",),
    "jaxnf.grid.system": ("System",),
    "jaxnf.io": ("load_case",),
    "jaxnf.modal": ("modal_series", "normal_form"),
    "jaxnf.modal.closed_form": ("second_order_participation", "series_terms"),
    "jaxnf.modal.cycles": ("limit_cycles",),
    "jaxnf.modal.forcing": ("forced_form",),
    "jaxnf.modal.inputs": ("Ramp", "Sampled", "Sinusoid", "Step"),
    "jaxnf.modal.peaks": ("labeled_spectrum",),
    "jaxnf.modal.resonance": ("resonance_curve",),
    "jaxnf.modal.strong_resonance": ("strong_resonances",),
    "jaxnf.modal.validity": ("error_index", "likeness_index", "validity_map"),
    "jaxnf.report.html": ("write_report",),
    "jaxnf.simulation": ("Disturbance", "Scenario", "Trajectory", "simulate"),
    "jaxnf.studies.amplitude": ("amplitude_curves",),
    "jaxnf.studies.analysis": ("Analysis",),
    "jaxnf.studies.analyze": ("analyze",),
    "jaxnf.studies.check": ("check",),
    "jaxnf.studies.limit": ("limit",),
    "jaxnf.studies.linear": ("linear_modes",),
    "jaxnf.studies.screening": ("screen",),
    "jaxnf.studies.sensitivity": ("sensitivity",),
    "jaxnf.studies.siting": ("site",),
    "jaxnf.studies.sweep": ("grid_drive", "sweep"),
    "jaxnf.studies.tuning": ("objective", "tune"),
}
_MODULE_OF = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted([*_MODULE_OF, "plot"])

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name == "plot":
            return import_module("jaxnf.plot")
        if name not in _MODULE_OF:
            raise AttributeError(f"module 'jaxnf' has no attribute {name!r}")
        return getattr(import_module(_MODULE_OF[name]), name)

    def __dir__() -> list[str]:
        return __all__
