"""Linear analysis: the Jacobian, its modes, the ones that are kept, and solves with the rest."""
