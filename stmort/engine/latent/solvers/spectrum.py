"""The exact posterior when the weights are a product of a location, an age and a year factor.

Scale each of the field's factors by its share of the weights and eigendecompose it. In that basis field plus
noise is diagonal, and so is the information about the national effects, which enter by Woodbury's identity.
Derivatives are written by rule, as traces: autodiff through `eigh` fails at repeated eigenvalues.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from stmort.engine.latent.effects import Prior
from stmort.engine.latent.solvers.base import Curvature
from stmort_kernels import blocks, kronecker

Triple = tuple[Array, Array, Array]


class National(NamedTuple):
    """The national effects in the eigenbasis, indexed by (age mode, year mode)."""

    loading: Array  # (location, age, year): of each cell's mode on each whitened national mode
    information: Array  # (age, year): the diagonal of Z^T P Z without these effects
    remaining: Array  # (age * year,) squared: the share of that information that they leave
    logdet: Array


class Spectrum(NamedTuple):
    shares: Triple
    vectors: Triple
    values: Triple  # of each scaled covariance
    national: National | None

    @classmethod
    def of(cls, prior: Prior, shares: Triple) -> "Spectrum":
        roots = [jnp.sqrt(jnp.outer(share, share)) for share in shares]
        precision, location = jnp.linalg.eigh(prior.location_precision / roots[0])
        by_age, age = jnp.linalg.eigh(prior.age * roots[1])
        by_year, year = jnp.linalg.eigh(prior.year * roots[2])
        values = 1 / precision, jnp.maximum(by_age, 0.0), jnp.maximum(by_year, 0.0)
        field = cls(shares, (location, age, year), values, None)
        if prior.national is None:
            return field

        constant = (jnp.sqrt(shares[0]) @ location)[:, None, None]
        information = (constant**2 * field.noise_share).sum(axis=0)
        root = jnp.sqrt(information)
        rotated = kronecker.sandwich([basis.T for basis in field.bases[1:]], prior.national)
        remaining, logdet = blocks.inverse_and_logdet(jnp.eye(root.size) + rotated * jnp.outer(root, root))
        loading = constant * field.noise_share / root[None]
        return field._replace(national=National(loading, information, remaining, logdet))

    @property
    def weight(self) -> Array:
        return kronecker.outer(self.shares)

    @property
    def noise_share(self) -> Array:
        """Of each mode's variance, field plus noise."""
        return 1 / (1 + kronecker.outer(self.values))

    @property
    def bases(self) -> list[Array]:
        return [
            jnp.sqrt(share)[:, None] * basis for share, basis in zip(self.shares, self.vectors, strict=True)
        ]

    @property
    def location_root(self) -> Array:
        return self.vectors[0] * jnp.outer(self.shares[0] ** -0.5, jnp.sqrt(self.values[0]))

    def apply(self, rhs: Array) -> Array:
        root = kronecker.outer([jnp.sqrt(share) for share in self.shares])
        modes = kronecker.multiply([basis.T for basis in self.vectors], rhs / root)
        smoothed = modes * kronecker.outer(self.values) * self.noise_share
        if self.national is not None:
            total = (self.national.loading * modes).sum(axis=0).ravel()
            explained = total - self.national.remaining @ total
            smoothed += self.national.loading * explained.reshape(1, *rhs.shape[1:])
        return kronecker.multiply(self.vectors, smoothed) / root

    def curvature(self) -> Curvature:
        signal = kronecker.outer(self.values)
        logdet = jnp.log1p(signal).sum()
        variances = kronecker.multiply([basis**2 for basis in self.vectors], signal * self.noise_share)
        # Each factor's trace sums P over the other two axes, weighted by their eigenvalues.
        location, age, year = self.values
        traces = [
            jnp.einsum("lat,a,t->l", self.noise_share, age, year),
            jnp.einsum("lat,l,t->a", self.noise_share, location, year),
            jnp.einsum("lat,l,a->t", self.noise_share, location, age),
        ]
        root, bases = self.location_root * jnp.sqrt(location)[None], self.bases
        by_precision = -(root * traces[0][None]) @ root.T
        by_age, by_year = jnp.diag(traces[1]), jnp.diag(traces[2])
        by_national = None

        if self.national is not None:
            loading, information, remaining, _ = self.national
            explained = (jnp.eye(len(remaining)) - remaining).reshape(*information.shape, *information.shape)
            logdet += self.national.logdet
            variances += self._national_variances(loading, explained)
            spread = kronecker.along(root, loading, 0)
            scaled = spread * (jnp.einsum("atat->at", explained) * jnp.outer(age, year))[None]
            by_precision += jnp.tensordot(scaled, spread, ((1, 2), (1, 2)))
            weighted = loading * location[:, None, None]
            within_year = jnp.einsum("lat,lbt->tab", weighted, loading) * jnp.einsum("atbt->tab", explained)
            within_age = jnp.einsum("lat,las->ats", weighted, loading) * jnp.einsum("atas->ats", explained)
            by_age -= jnp.tensordot(year, within_year, 1)
            by_year -= jnp.tensordot(age, within_age, 1)
            scale = jnp.sqrt(information)
            by_national = kronecker.sandwich(bases[1:], remaining * jnp.outer(scale, scale))

        gradient = Prior(
            by_precision, bases[1] @ by_age @ bases[1].T, bases[2] @ by_year @ bases[2].T, by_national, None
        )
        return Curvature(logdet, variances / self.weight, gradient)

    def _national_variances(self, loading: Array, explained: Array) -> Array:
        """What the national effects add to the whitened variances, one location at a time."""
        location, age, year = self.vectors
        age_pairs, year_pairs = (basis[:, :, None] * basis[:, None, :] for basis in (age, year))
        paired = explained.transpose(0, 2, 1, 3)

        def at_location(row: Array) -> Array:
            covariance = paired * row[:, None, :, None] * row[None, :, None, :]
            return jnp.tensordot(age_pairs, jnp.tensordot(covariance, year_pairs, ((2, 3), (1, 2))), 2)

        return lax.map(at_location, kronecker.along(location, loading, 0))
