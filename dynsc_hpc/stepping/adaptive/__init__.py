"""Steps whose size follows an error estimate, with each lane of a tile at its own time."""
