"""The commented studies that `dynsc init` writes for a user's own mesh, deck or function."""
