"""Libraries of terms, sparse regression and the learned dynamics."""
