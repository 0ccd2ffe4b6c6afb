"""One file for each thing measured: when it is taken, its cost, its record, its data sets."""
