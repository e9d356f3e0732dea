"""A study: a network, a transfer, contingencies and inputs, joined to the solver."""
