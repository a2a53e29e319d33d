"""Results on matplotlib axes. `jaxnf.plot` is the public face of this package."""
