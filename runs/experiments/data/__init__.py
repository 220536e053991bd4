"""Coefficients from measurements: the table [data], and the files that it names."""
