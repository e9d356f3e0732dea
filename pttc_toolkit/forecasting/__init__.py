"""From forecasts of the inputs to an ATC for each hour, and the test of it against what came."""
