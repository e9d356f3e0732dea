"""From a study and a population of inputs to the distribution of TTC, TRM and ATC."""
