"""The finite elements, one in each file."""
