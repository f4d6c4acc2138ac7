"""The command line, the report, and a first look at a series."""
