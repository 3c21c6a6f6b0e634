"""The operating models: for each framework, the true stock of a closed loop, conditioned on a fit."""
