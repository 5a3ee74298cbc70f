"""Tables of samples and runs, as people save them."""
