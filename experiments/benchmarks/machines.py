"""A ring of two-axis machines with exciters: seven states each, less the reference angle."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

REACTANCE, XD, XQ = 0.3, 1.8, 1.7


def _terminal(angle: Any, ed: Any, eq: Any, admittance: Any) -> tuple[jax.Array, jax.Array, jax.Array]:
    rotor = jnp.sin(angle) - 1j * jnp.cos(angle)
    internal = ed + 1j * eq
    current = admittance @ (internal * rotor) * rotor.conj()
    return current.real, current.imag, jnp.abs(internal - 1j * REACTANCE * current)


def field(x: jax.Array, args: dict[str, Any]) -> jax.Array:
    angle, speed, eq, ed, measured, lead, efd = jnp.concatenate([jnp.zeros(1), x]).reshape(7, -1)
    i_d, i_q, voltage = _terminal(angle, ed, eq, args["admittance"])
    error = args["reference"] - measured
    rates = [
        377 * (speed - speed[0]),
        (args["torque"] - ed * i_d - eq * i_q - args["damping"] * speed) / (2 * args["inertia"]),
        (efd - eq - (XD - REACTANCE) * i_d) / args["td0"],
        ((XQ - REACTANCE) * i_q - ed) / 0.4,
        (voltage - measured) / args["filter"],
        (error - lead) / args["lag"],
        (args["gain"] * (lead + 0.3 * (error - lead)) - efd) / 0.05,
    ]
    return jnp.concatenate(rates)[1:]


def ring(machines: int, seed: int = 0) -> tuple[np.ndarray, dict[str, Any]]:
    """The equilibrium and the arguments of `field`."""
    rng = np.random.default_rng(seed)

    def around(value: complex) -> np.ndarray:
        return value * rng.uniform(0.8, 1.2, machines)

    ties = np.roll(np.diag(1 / around(0.05 + 0.5j)), 1, axis=1)
    ties = ties + ties.T
    buses = np.diag(ties.sum(axis=1) + around(0.7 - 0.2j)) - ties
    admittance = np.linalg.inv(np.linalg.inv(buses) + 1j * REACTANCE * np.eye(machines))
    internal = 1.1 * np.exp(1j * rng.uniform(-0.1, 0.1, machines))
    angle = np.angle(internal + 1j * (XQ - REACTANCE) * admittance @ internal)
    on_rotor = internal * 1j * np.exp(-1j * angle)
    angle, ed, eq = angle - angle[0], on_rotor.real, on_rotor.imag
    i_d, i_q, voltage = _terminal(angle, ed, eq, admittance)
    efd, gain = eq + (XD - REACTANCE) * i_d, around(100)
    args = {"admittance": admittance, "torque": ed * i_d + eq * i_q, "gain": gain, "reference": voltage + efd / gain}
    args |= {"damping": around(4), "inertia": around(6), "td0": around(8), "filter": around(0.02), "lag": around(3)}
    x0 = np.concatenate([angle, np.zeros(machines), eq, ed, voltage, efd / gain, efd])[1:]
    return x0, {name: np.asarray(value) for name, value in args.items()}
