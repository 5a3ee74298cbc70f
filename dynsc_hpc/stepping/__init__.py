"""Time integrators. The only importer of petsc4py."""
