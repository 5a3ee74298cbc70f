"""The exact dynamics, and the known parts of a problem: start, loads and conditions."""
