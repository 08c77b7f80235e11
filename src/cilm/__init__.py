"""Bayesian individual-level models of epidemics in space.

The names in `__all__` are the public interface; the subpackages are private.
"""

import lazy_loader

# The names are listed in __init__.pyi. Each is imported on first use, so that a command pays only for
# the libraries it needs.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
