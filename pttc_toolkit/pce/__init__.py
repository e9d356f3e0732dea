"""Sparse polynomial chaos for any data: basis, truncation, regression and an estimator."""
