"""One material a file. The file's name is the material's name in a study."""
