"""The process grid, halo exchange and failing together. The only importer of mpi4py."""
