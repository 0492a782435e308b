"""The theorem, rate equations, equilibria and spectra."""
