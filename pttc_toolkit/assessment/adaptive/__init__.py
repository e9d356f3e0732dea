"""The adaptive method: a model of each limit, fitted to values and gradients."""
