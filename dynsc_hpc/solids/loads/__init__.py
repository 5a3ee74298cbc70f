"""One kind of load a file. The file's name is the load's `kind` in a study."""
