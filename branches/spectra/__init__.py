"""The eigenvalues of a solution, on its own domain and for perturbations of other wavelengths."""
