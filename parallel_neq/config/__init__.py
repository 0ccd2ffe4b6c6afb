"""From an input to the problems that it describes."""
