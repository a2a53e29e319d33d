"""A case as data, its power flow, and the JAX vector field of its dynamics."""
