"""What compiled kernels are made of: a vector type, aligned arrays and a cache."""
