"""Other solvers' input decks, read as a study's keys."""
