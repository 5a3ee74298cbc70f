"""The surrogate and the learner inside a user's own program."""
