"""From a table of cells, which a file or a frame gave, to series on calendars; see `pipeline`."""
