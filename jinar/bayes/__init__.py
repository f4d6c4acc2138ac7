"""Bayesian INAR models, and the blocks to build others from in NumPyro.

Every discrete latent variable is summed out, so NUTS applies. Each name loads on first use.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
