"""Nonlinear modal analysis of any vector field `f(x, args)`."""

from jaxnf.modal.form import METHODS, NormalForm, normal_form
from jaxnf.modal.indices import Indices
from jaxnf.modal.linear_modes import Spectrum, spectrum
from jaxnf.modal.selection import normal_form_for
from jaxnf.modal.series import ModalSeries, modal_series
from jaxnf.modal.status import Status
from jaxnf.modal.swing import Swing
from jaxnf.modal.transient import Prediction

__all__ = [
    "METHODS",
    "Indices",
    "ModalSeries",
    "NormalForm",
    "Prediction",
    "Spectrum",
    "Status",
    "Swing",
    "modal_series",
    "normal_form",
    "normal_form_for",
    "spectrum",
]
