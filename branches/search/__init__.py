"""The search for periodic patterns of a given wavelength, where the user has no guess."""
