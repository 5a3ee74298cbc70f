"""Figures, the report and exports, all made from a result file alone."""
