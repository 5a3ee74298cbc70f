"""ODEs and stencils: the user's own functions, the Lorenz system and the bar."""
