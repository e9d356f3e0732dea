"""Power curves and sampling. It knows nothing of grids."""
