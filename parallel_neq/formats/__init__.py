"""Other programs' data: `readers/` parses their files, and `importers/` their Python objects."""
