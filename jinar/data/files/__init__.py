"""The bytes of a file as a table of cells, and tables as files."""
