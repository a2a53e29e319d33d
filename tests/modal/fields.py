"""Small vector fields with known answers, and a reference solver that shares no code with jaxnf."""

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg
from scipy.integrate import solve_ivp

SIZE = 6
ORIGIN = np.zeros(SIZE)
TIMES = np.linspace(0, 6, 61)


def smooth(x, args):
    """Has terms of every order. All tests of this size share its compiled kernels."""
    matrix, inner, outer = args
    mixed = inner @ x
    return matrix @ x + outer @ (jnp.exp(mixed) - 1 - mixed)


def rotation(eigenvalue):
    return [[eigenvalue.real, eigenvalue.imag], [-eigenvalue.imag, eigenvalue.real]]


def with_blocks(*blocks, seed=0):
    """Arguments of `smooth` whose Jacobian is similar to these diagonal blocks."""
    rng = np.random.default_rng(seed)
    matrix = scipy.linalg.block_diag(*blocks)
    size = len(matrix)
    change = np.eye(size) + 0.5 * rng.normal(size=(size, size)) / np.sqrt(size)
    inner, outer = rng.normal(size=(2, size, size)) / np.sqrt(size)
    return change @ matrix @ np.linalg.inv(change), inner, outer


def random_system(seed):
    """Arguments of `smooth` with two oscillatory and two real modes, and the oscillatory eigenvalues."""
    rng = np.random.default_rng(seed)
    modes = -rng.uniform(0.1, 0.2, 2) + 1j * (np.array([2.0, 5.2]) + rng.uniform(0, 0.2, 2))
    real = -np.array([0.7, 9.0]) * rng.uniform(1, 1.1, 2)
    return with_blocks(*map(rotation, modes), *real, seed=seed), modes


def direction(seed, size=SIZE):
    vector = np.random.default_rng(100 + seed).normal(size=size)
    return vector / np.linalg.norm(vector)


def oscillator(x, args):
    """x'' + x + a x^2 + b x^3 = mu (1 - x^2) x'."""
    a, b, mu = args
    return jnp.array([x[1], -x[0] - a * x[0] ** 2 - b * x[0] ** 3 + mu * (1 - x[0] ** 2) * x[1]])


def classical(x, args):
    """Three machines on a lossy network. The last is the angle reference, unless its angle is a state too."""
    damping, inertia = args, np.array([0.1, 0.16, 0.25])
    ties = np.array([[0, 1.0, 0.6], [1.0, 0, 1.4], [0.6, 1.4, 0]])

    def power(angles):
        across = angles[:, None] - angles
        return (ties * (jnp.sin(across) + 0.2 * jnp.cos(across))).sum(axis=1)

    angles, speeds = x[:-3], x[-3:]
    relative = len(angles) == 2
    mismatch = power(np.array([0.5, 0.2, 0.0])) - power(jnp.append(angles, 0) if relative else angles)
    return jnp.concatenate([speeds[:2] - speeds[2] if relative else speeds, mismatch / inertia - damping * speeds])


_jitted = jax.jit(lambda f, x, args: f(x, args), static_argnums=0)


def simulate(f, x_start, args, ts=TIMES):
    args = jax.device_put(args)
    solution = solve_ivp(
        lambda _, x: np.asarray(_jitted(f, x, args)), (0, ts[-1]), x_start, "DOP853", ts, rtol=1e-12, atol=1e-14
    )
    return solution.y.T


def relative_error(states, reference, x0=0.0):
    return np.linalg.norm(states - reference) / np.linalg.norm(reference - x0)
