import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxnf.errors import InputError
from jaxnf.modal import modal_series, normal_form, spectrum
from tests.modal.fields import ORIGIN, TIMES, oscillator, random_system, rotation, smooth, with_blocks

DUFFING = (0.0, 1.0, -0.1)


@pytest.mark.parametrize("build", [normal_form, modal_series, spectrum])
@pytest.mark.parametrize(
    ("f", "x0", "message"),
    [
        (oscillator, [0.1, 0], r"not an equilibrium: f\(x0, args\)\[1\] is -0.101"),
        (oscillator, [[0, 0]], r"x0 has shape \(1, 2\)"),
        (oscillator, [0, np.nan], r"x0\[1\] is NaN"),
        (oscillator, np.zeros(2, np.float32), "float32.*64-bit"),
        (oscillator, [0j, 0], "real numbers"),
        (lambda x, _: x[:1], [0, 0], r"returned shape \(1,\)"),
        (lambda x, _: x.astype(jnp.float32), [0, 0], "returned float32"),
        (lambda x, _: x / x, [1, 0], r"\[1\] is NaN"),
        (lambda x, _: jnp.sqrt(x), [0, 0], "first derivative.*smooth"),
        (None, [0, 0], "must be a function"),
    ],
)
def test_a_bad_field_or_equilibrium(build, f, x0, message):
    with pytest.raises(InputError, match=message):
        build(f, x0, DUFFING)


@pytest.mark.parametrize(("power", "order"), [(1.5, "second"), (2.5, "third")])
def test_a_field_that_is_not_smooth_enough(power, order):
    with pytest.raises(InputError, match=f"{order} derivative"):
        normal_form(lambda x, _: jnp.array([x[1], x[0] ** power - x[0]]), [0, 0])


def test_32_bit_mode_gives_the_line_to_add():
    with jax.enable_x64(False), pytest.raises(InputError, match="jax_enable_x64"):
        normal_form(oscillator, [0, 0], DUFFING)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"order": 4}, "order is 4"),
        ({"modes": []}, "list of numbers"),
        ({"modes": ["fast"]}, "list of numbers"),
        ({"modes": 2j}, "list of numbers"),
        ({"modes": [2j, -2j]}, "same mode"),
        ({"modes": [1j, 2j, 3j]}, "3 oscillatory modes, but there are 2"),
        ({"modes": [1j, 2j, 3j, 4j]}, "8 modes"),
        ({"threshold": -1}, "threshold"),
    ],
)
def test_bad_options(keywords, message):
    with pytest.raises(InputError, match=message):
        normal_form(smooth, ORIGIN, random_system(0)[0], **keywords)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0.1], TIMES), r"x_start has shape \(1,\).*\(2,\)"),
        (([0.1, np.inf], TIMES), r"x_start\[1\]"),
        (([0.1, 0], [-1, 0]), "negative"),
        (([0.1, 0], []), "ts has shape"),
        (([0.1, 0], TIMES, "3-3-4"), "no method '3-3-4'.*3-3-3R"),
    ],
)
def test_bad_response_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        normal_form(oscillator, [0, 0], DUFFING).response(*arguments)


def test_order_two_has_no_cubic_methods():
    with pytest.raises(InputError, match="Choose from linear, 2-2-1, series-2"):
        normal_form(oscillator, [0, 0], DUFFING, order=2).response([0.1, 0], TIMES)


def test_all_modes_of_a_large_system_are_refused_with_the_size():
    with pytest.raises(InputError, match=r"210 modes takes 5\.3 GB.*modes=\["):
        normal_form(lambda x, _: -x, np.zeros(210))


def test_all_modes_of_a_jordan_block_are_refused():
    args = with_blocks(rotation(-0.1 + 2j), [[-1, 1], [0, -1]], -3, -4)
    with pytest.raises(InputError, match=r"defective.*modes=\["):
        normal_form(smooth, ORIGIN, args)


def test_tracing_needs_modes():
    with pytest.raises(InputError, match=r"Pass modes=\["):
        jax.jit(lambda args: normal_form(oscillator, [0, 0], args))(DUFFING)


def test_the_spectrum_of_another_system_is_refused():
    with pytest.raises(InputError, match="another f"):
        normal_form(smooth, ORIGIN, random_system(0)[0], spectrum=spectrum(smooth, ORIGIN, random_system(1)[0]))
