"""Controls: a file for each kind, and the one way in which those with positions move."""
