"""Networks in and out, and the immutable per-unit model between."""
