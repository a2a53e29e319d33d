"""Numbers that describe a swing: indices, limit cycles, spectra and validity regions."""
