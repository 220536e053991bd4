"""The stencil engine: conservative differences, and implicit steps. Unlike a transform, they keep a tiny tail's digits.

space    mesh, weights, fluxes, scheme, operators, convolution, system; remap and roughness for a change of mesh
algebra  jacobian, banded, multigrid, factorisations, krylov
time     bdf, errors, positivity, newton, control
engines  solver with refinement, and maps
"""
