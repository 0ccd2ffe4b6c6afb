"""What builds the manual: its generated references, its tutorials and its site."""
