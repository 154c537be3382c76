"""Files that are no table of text, each turned into a sheet."""
