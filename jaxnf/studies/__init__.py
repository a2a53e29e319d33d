"""The questions that jaxnf answers about a grid. Each is a function that returns an immutable result."""
