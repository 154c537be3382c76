"""Plots. Each returns a matplotlib figure, or draws into the `figure` that it is given.

None of them touches pyplot or matplotlib's global settings.
"""

import lazy_loader as _lazy_loader

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
