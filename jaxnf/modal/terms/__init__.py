"""The quadratic and cubic terms of the kept modes, the transformation that removes them, and its inverse."""
