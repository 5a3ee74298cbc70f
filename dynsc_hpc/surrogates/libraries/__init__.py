"""One file for each choice of `learning.library`, with its `Surrogate`. Larger kinds keep their parts in a folder."""
