"""The nonlinear and linear solves of an implicit step."""
