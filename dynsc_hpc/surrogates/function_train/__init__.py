"""Function trains: low-rank products of one-variable series, learned from calls of the model."""
