"""What the commands do: the stages of a study, put in order."""
