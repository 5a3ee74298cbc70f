"""One time-stepping scheme a file. The file's name is the scheme's name in a study."""
