"""Estimators as users call them: each opens a run or a log, and hands its table to `stats`."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
