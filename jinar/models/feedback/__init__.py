"""INAR with arrivals that follow recent counts.

Given the counts that were seen, it is an INAR(1) whose arrivals have a mean of their own at each
time. So it works out those means, and leaves the transitions to INAR's kernels.
"""
