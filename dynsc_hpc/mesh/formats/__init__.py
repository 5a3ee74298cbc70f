"""Reading meshes, with one file for each format."""
