"""Orders 5 and 7, on the invariant manifold of one or two modes."""
