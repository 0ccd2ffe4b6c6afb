"""Other programs' files and models."""
