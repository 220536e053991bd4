"""The mesh, the finite-difference operators on it, and the transfer of fields between meshes."""
