"""Finding the modes to keep, on the host, and their derivatives, on the device."""

from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex

from jaxnf.errors import InputError
from jaxnf.modal.basis import Basis
from jaxnf.modal.linear_modes import oscillatory_positions
from jaxnf.modal.resolvent import EXACT_RESONANCE, Factors, solve_rest
from jaxnf.modal.schur import Schur, factorize
from jaxnf.modal.status import Status
from jaxnf.modal.tracing import is_traced

_REPEATED = 1e-9


class KeptModes(eqx.Module):
    basis: Basis
    rest: Factors | None
    """None if every mode is kept."""
    all_eigenvalues: Complex[Array, " n"]
    status: Array


class Targets(NamedTuple):
    """Values near the modes to keep."""

    oscillatory: Any
    real: np.ndarray


def as_targets(modes: Any) -> Targets:
    example = "a list of numbers near the eigenvalues to keep, such as [2j, -1.5 + 6.5j]"
    try:
        values = jnp.asarray(modes, complex) if is_traced(modes) else np.asarray(modes, complex)
    except (TypeError, ValueError):
        raise InputError(f"modes must be {example}.") from None
    if values.ndim != 1 or values.size == 0 or not (is_traced(values) or np.isfinite(values).all()):
        raise InputError(f"modes must be {example}, or None for all of them.")
    if is_traced(values):
        return Targets(jax.lax.stop_gradient(values), np.zeros(0))
    return Targets(values[values.imag != 0], np.asarray(values[values.imag == 0].real))


def keep_all(schur: Schur) -> KeptModes:
    oscillatory = oscillatory_positions(schur.eigenvalues)
    others = np.setdiff1d(np.flatnonzero(schur.eigenvalues.imag > 0), oscillatory)
    upper, real = np.concatenate([oscillatory, others]), np.flatnonzero(schur.eigenvalues.imag == 0)
    return jax.device_put(_keep(schur, upper, real))


def keep_nearest(jacobian: Array, targets: Targets, schur: Schur | None) -> KeptModes:
    size, pairs = len(jacobian), len(targets.oscillatory)
    count = 2 * pairs + len(targets.real)
    if count > size:
        raise InputError(f"modes asks for {count} modes, conjugates included, of {size}. Name fewer.")
    if not is_traced(jacobian, targets):
        schur = factorize(np.asarray(jacobian)) if schur is None else schur
        return jax.device_put(_keep(schur, *_match(schur.eigenvalues, targets, strict=True)))

    def blank() -> KeptModes:
        axes = np.eye(size, dtype=complex)
        basis = Basis(np.arange(1, count + 1) * (-1 + 0j), axes[:, :count], axes[:count], pairs)
        rest = Factors(-axes, axes, axes, np.ones(()), np.zeros((size, size))) if count < size else None
        return KeptModes(basis, rest, -axes.diagonal(), np.int32(Status.NO_SUCH_MODES))

    def on_host(matrix: Array, oscillatory: Array) -> KeptModes:
        if not (np.isfinite(np.asarray(matrix)).all() and np.isfinite(np.asarray(oscillatory)).all()):
            return blank()
        found = factorize(np.asarray(matrix))
        wanted = Targets(np.asarray(oscillatory), targets.real)
        try:
            return _keep(found, *_match(found.eigenvalues, wanted, strict=False), fixed_shapes=True)
        except InputError:
            return blank()

    shapes = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), blank())
    kept = jax.pure_callback(
        on_host, shapes, jax.lax.stop_gradient(jacobian), targets.oscillatory, vmap_method="sequential"
    )
    basis = _as_function_of(jacobian, kept.basis, kept.rest)
    return KeptModes(basis, kept.rest, kept.all_eigenvalues, kept.status)


def _match(eigenvalues: np.ndarray, targets: Targets, strict: bool) -> tuple[np.ndarray, np.ndarray]:
    """A different mode for each target. If `strict`, that must also be the mode nearest to it."""
    upper = targets.oscillatory.real + 1j * np.abs(targets.oscillatory.imag)
    match = partial(_assign, eigenvalues, strict=strict)
    return (
        match(oscillatory_positions(eigenvalues), upper, "oscillatory"),
        match(np.flatnonzero(eigenvalues.imag == 0), targets.real, "real"),
    )


def _assign(
    eigenvalues: np.ndarray, candidates: np.ndarray, targets: np.ndarray, kind: str, strict: bool
) -> np.ndarray:
    if len(targets) > len(candidates):
        raise InputError(
            f"modes names {len(targets)} {kind} modes, but there are {len(candidates)}. Name each pair once, "
            "by a complex number such as 2j; spectrum(f, x0, args) lists them."
        )
    distances = np.abs(targets[:, None] - eigenvalues[candidates])
    remaining, chosen = distances.copy(), np.zeros(len(targets), int)
    for _ in targets:
        target, mode = np.unravel_index(remaining.argmin(), remaining.shape)
        nearest = eigenvalues[candidates[distances[target].argmin()]]
        if strict and abs(eigenvalues[candidates[mode]] - nearest) > EXACT_RESONANCE * abs(nearest):
            raise InputError(
                f"Two values in modes are nearest to the same mode, {nearest:.4g}. Drop {targets[target]:.4g}, "
                "or move it nearer to the mode you mean; conjugates are kept without being named."
            )
        chosen[target] = candidates[mode]
        remaining[target], remaining[:, mode] = np.inf, np.inf
    return chosen


def _keep(schur: Schur, upper: np.ndarray, real: np.ndarray, fixed_shapes: bool = False) -> KeptModes:
    positions, pairs = np.concatenate([upper, real]), len(upper)
    right, left, defective = schur.eigenvectors(positions)
    if defective.any():
        raise InputError(
            f"The eigenvalue {schur.eigenvalues[positions[defective.argmax()]]:.4g} is defective: the Jacobian "
            "is not diagonalizable, and has no modal coordinate for it. Keep only other modes, with modes=[...]."
        )

    def with_conjugates(rows: np.ndarray) -> Any:
        return np.concatenate([rows[:pairs], rows[:pairs].conj(), rows[pairs:].real])

    eigenvalues = with_conjugates(schur.eigenvalues[positions])
    basis = Basis(eigenvalues, with_conjugates(right.T).T, with_conjugates(left), pairs)
    rest = _factor_rest(schur, basis, fixed_shapes) if basis.size < len(right) else None
    return KeptModes(basis, rest, schur.eigenvalues, np.int32(Status.OK))


def _factor_rest(schur: Schur, basis: Basis, fixed_shapes: bool) -> Factors:
    eigenvalues, right, left = (np.asarray(part) for part in (basis.eigenvalues, basis.right, basis.left))
    sizes = np.abs(eigenvalues)
    parked = np.asarray(4 * sizes.max() or 1.0)
    # A spectral projector is triangular in the Schur basis, so moving eigenvalues needs no new factorization.
    triangle = np.triu(schur.triangle + schur.inverse @ right * (parked - eigenvalues) @ (left @ schur.vectors))
    a, b = np.triu_indices(basis.size)
    gaps = np.abs(np.diag(triangle)[:, None] - eigenvalues[a] - eigenvalues[b])
    in_resonance = (gaps <= EXACT_RESONANCE * (sizes[a] + sizes[b])).any(axis=1)
    resonant = np.zeros(triangle.shape) if fixed_shapes else None
    if in_resonance.any():
        resonant = np.matmul(*schur._replace(triangle=triangle).subspace(in_resonance)).real
    return Factors(triangle, schur.vectors, schur.inverse, parked, resonant)


@jax.custom_jvp
def _as_function_of(jacobian: Array, basis: Basis, rest: Factors | None) -> Basis:
    """Attach the derivative of the modes of `jacobian`. It needs no other mode to be simple."""
    return basis


@_as_function_of.defjvp
def _perturb(primals: tuple[Array, Basis, Factors | None], tangents: tuple[Array, ...]) -> tuple[Basis, Basis]:
    jacobian, _, rest = primals
    basis = _as_function_of(*primals)
    values, right, left = basis.eigenvalues, basis.right, basis.left
    change = tangents[0].astype(complex)
    mixing = left @ change @ right
    gaps, tolerances = values - values[:, None], _REPEATED * jnp.abs(values)
    repeated = jnp.abs(gaps) <= tolerances
    rotation = mixing * jnp.where(repeated, 0, 1 / jnp.where(repeated, 1, gaps))
    right_change, left_change = right @ rotation, -rotation @ left
    if rest is not None:
        solve = partial(solve_rest, jacobian, basis, rest, values, tolerances)
        right_change += solve(change @ right)
        left_change += solve((left @ change).T, transpose=True).T
    # Each right vector keeps its length of 1, and its largest entry stays real.
    largest = jnp.abs(right).argmax(axis=0), jnp.arange(basis.size)
    stretch = (right.conj() * right_change).real.sum(axis=0)
    stretch = stretch + 1j * right_change[largest].imag / right[largest].real
    return basis, Basis(
        jnp.diag(mixing), right_change - right * stretch, left_change + left * stretch[:, None], basis.pairs
    )
