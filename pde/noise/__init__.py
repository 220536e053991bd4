"""The engine for equations with noise. Its grid is fixed, and it chooses each step before it draws that step's noise.

the noise    random_numbers, terms, increments, increment_loop, transport, bounds
the steps    exponential (spectral); splitting and trapezoidal (stencils); step_control, with rates and strength
the engine   engine, with regularity and diagnostics for its warnings
"""
