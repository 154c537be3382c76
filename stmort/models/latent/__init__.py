"""Models whose log rates are a skeleton plus terms, fitted by the Laplace layer."""

from stmort.models.latent.fit import LatentFit
from stmort.models.latent.geosiler import GeoSiler
from stmort.models.latent.joint_sexes import JointFit, JointForecast
from stmort.models.latent.model import LatentModel
from stmort.models.latent.pooled import Pooled

__all__ = ["GeoSiler", "JointFit", "JointForecast", "LatentFit", "LatentModel", "Pooled"]
