"""Running the notebooks, and keeping what they make. Tables and figures are defined in them."""
