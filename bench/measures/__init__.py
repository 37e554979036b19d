"""Each measure is a function of the bench and a number of MPANs."""
