"""Running the notebooks, and making tables and figures from what they store."""
