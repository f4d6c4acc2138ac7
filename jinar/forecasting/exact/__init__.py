"""The exact forecast of a process whose units descend independently, by generating functions."""
