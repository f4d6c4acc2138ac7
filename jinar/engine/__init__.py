"""Any process on whole panels: chunks, threads, estimates and tables of the future.

`model.Model` lists all that the rooms above ask of a model, and answers for every process. A
family may answer faster, in its own folder of `jinar.models`.
"""
