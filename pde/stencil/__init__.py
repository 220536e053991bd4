"""The stencil engine: conservative differences, and BDF steps. Unlike a transform, they keep a tiny tail's digits.

space    mesh, weights, fluxes, scheme, operators, convolution, system; remap and roughness for a change of mesh
algebra  jacobian, banded, multigrid, factorisations, krylov
sweeps   tile_code, tiling, sweeps, stiffness, chebyshev
time     bdf, scales, tails, errors, positivity, newton, stabilised, corrector, control
engines  solver with refinement, and maps
"""
