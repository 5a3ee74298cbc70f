"""The algorithms that carry uncertainty through time."""
