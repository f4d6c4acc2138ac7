"""A whole analysis: the choice of a model, and one self-contained HTML page about it."""
