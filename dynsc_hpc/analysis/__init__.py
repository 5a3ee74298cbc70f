"""Statistics, errors, figures and the report."""
