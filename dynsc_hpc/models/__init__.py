"""What every kind of model provides to the integrators and the surrogates."""
