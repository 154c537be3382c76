"""Models whose log rates are a skeleton plus terms, fitted by the Laplace layer."""

from stmort.models.latent.model import LatentModel
from stmort.models.latent.presets import GeoSiler, Pooled

__all__ = ["GeoSiler", "LatentModel", "Pooled"]
