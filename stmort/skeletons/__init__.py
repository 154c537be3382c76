"""Skeletons: the age pattern of log rates that a model's other terms depart from."""

from stmort.skeletons.curves import Curve, HeligmanPollard, ModifiedSiler, MultiExponential, Siler
from stmort.skeletons.flexible import FreeLevels, PSpline, SmoothingSpline

__all__ = [
    "Curve",
    "FreeLevels",
    "HeligmanPollard",
    "ModifiedSiler",
    "MultiExponential",
    "PSpline",
    "Siler",
    "SmoothingSpline",
]
