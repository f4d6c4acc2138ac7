"""`fit_auto`, its result, and that result in words and in files."""
