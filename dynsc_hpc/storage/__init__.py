"""The result file, checkpoints and exports."""
