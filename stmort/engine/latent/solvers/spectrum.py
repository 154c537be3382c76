"""The exact posterior when the weights are a product of a location, an age and a year factor.

Scale each of the field's factors by its share of the weights and eigendecompose it. In that basis field plus
noise is diagonal, and so is the information about the national effects, which enter by Woodbury's identity.
Derivatives are written by rule, as traces: autodiff through `eigh` fails at repeated eigenvalues.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stmort.engine.latent.effects import National
from stmort.engine.latent.prior import Gradient, Prior, national_gradient, national_matrix, rotated
from stmort.engine.latent.solvers.base import Curvature
from stmort.engine.latent.solvers.locations import Eigenbasis, LargeMap, location_algebra
from stmort_kernels import backend, blocks, kronecker, precisions
from stmort_kernels.backend import Array, namespace

Triple = tuple[Array, Array, Array]


class NationalModes(NamedTuple):
    """The national effects in the eigenbasis, indexed by (age mode, year mode)."""

    effects: dict[str, National]
    loading: Array  # (location, age, year): of each location's coordinate on each whitened national mode
    scale: Array  # (age, year): the root of the diagonal of Z^T P Z without these effects
    remaining: Array  # (age * year,) squared: the share of that information that they leave
    logdet: Array

    def explained(self, totals: Array) -> Array:
        """The part of each of a stack of whitened national modes that these effects take up."""
        rows = totals.reshape(len(totals), -1)
        return (rows - rows @ self.remaining).reshape(totals.shape)


class Spectrum(NamedTuple):
    prior: Prior
    shares: Triple
    weight: Array
    locations: Eigenbasis | LargeMap
    bases: tuple[Array, Array]  # of age and year: the eigenvectors, each row over the root of its share
    values: tuple[Array, Array]  # of those two scaled covariances
    national: NationalModes | None

    @classmethod
    def of(cls, prior: Prior, shares: Triple) -> "Spectrum":
        xp, field = namespace(*shares), prior.field
        age_roots, year_roots = xp.sqrt(shares[1]), xp.sqrt(shares[2])
        by_age, age = backend.eigh(field.age * xp.outer(age_roots, age_roots))
        by_year, year = backend.eigh(field.year * xp.outer(year_roots, year_roots))
        values = xp.maximum(by_age, 0.0), xp.maximum(by_year, 0.0)
        bases = age / age_roots[:, None], year / year_roots[:, None]
        locations = location_algebra(field.location, shares[0], xp.outer(*values))
        spectrum = cls(prior, shares, kronecker.outer(shares), locations, bases, values, None)
        if not prior.national:
            return spectrum

        constant = spectrum._constant
        unexplained = locations.residual(constant)
        scale = xp.sqrt((constant * unexplained).sum(axis=0))
        to_modes = [basis.T for basis in spectrum.weighted_bases]
        effects = {name: rotated(effect, *to_modes) for name, effect in prior.national.items()}
        whitened = national_matrix(effects) * xp.outer(scale, scale)
        remaining, logdet = blocks.inverse_and_logdet(xp.eye(scale.size) + whitened)
        national = NationalModes(effects, unexplained / scale[None], scale, remaining, logdet)
        return spectrum._replace(national=national)

    @property
    def location_root(self) -> Array:
        return self.locations.root

    @property
    def _constant(self) -> Array:
        """(location, 1, 1): the coordinates of an effect that is the same everywhere."""
        return self.locations.to_coordinates(self.shares[0][:, None, None])

    @property
    def weighted_bases(self) -> list[Array]:
        """Of age and year: the eigenvectors, each row times the root of its share."""
        return [share[:, None] * basis for share, basis in zip(self.shares[1:], self.bases, strict=True)]

    def apply(self, rhs: Array) -> Array:
        modes = kronecker.multiply([basis.T for basis in self.bases], self.locations.to_coordinates(rhs))
        smoothed = self.locations.smooth(modes)
        if self.national is not None:
            loading = self.national.loading
            totals = namespace(modes).einsum("klat,lat->kat", modes, loading)
            smoothed += loading[None] * self.national.explained(totals)[:, None]
        return kronecker.multiply(self.bases, self.locations.from_coordinates(smoothed))

    def data_precision_between(self, arrays: Sequence[Array]) -> Array:
        xp, constant = namespace(self.weight), self._constant
        unexplained = self.locations.residual(constant)
        information = (constant * unexplained).sum(axis=0)

        # Arrays that are the same in every location need no work along that axis.
        totals, local, residuals = [], {}, {}
        for i, array in enumerate(arrays):
            array = xp.broadcast_to(array, (len(array), *self.weight.shape[1:]))
            modes = kronecker.multiply([basis.T for basis in self.weighted_bases], array)
            if len(array) == 1:
                totals.append(information * modes[0])
                continue
            modes = self.locations.to_coordinates(self.shares[0][:, None, None] * modes)
            totals.append((unexplained * modes).sum(axis=0))
            local[i] = modes - constant * (totals[-1] / information)[None]  # less its national part
            residuals[i] = self.locations.residual(local[i])

        whitened = xp.stack(totals) / xp.sqrt(information)[None]
        left = whitened if self.national is None else whitened - self.national.explained(whitened)
        gram = kronecker.inner(whitened, left, 0)
        if not local:
            return gram
        products = xp.array([[xp.vdot(x, y) for y in residuals.values()] for x in local.values()])
        return backend.add_at(gram, np.ix_(list(local), list(local)), products)

    def curvature(self, with_variances: bool = True) -> Curvature:
        xp, (age, year) = namespace(self.weight), self.values
        logdet, in_modes, in_location, by_mode = self.locations.traces(with_variances)
        variances = xp.zeros(self.weight.shape)
        if with_variances:
            variances = kronecker.multiply([basis**2 for basis in self.bases], by_mode)
        in_age, in_year = xp.diag(in_modes @ year), xp.diag(age @ in_modes)
        in_national: dict[str, National] = {}

        if self.national is not None:
            effects, loading, scale, remaining, _ = self.national
            explained = (xp.eye(len(remaining)) - remaining).reshape(*scale.shape, *scale.shape)
            logdet += self.national.logdet
            if with_variances:
                variances += self._national_variances(loading, explained)
            weighted = self.locations.covariance_times(loading)
            spread = self.locations.from_coordinates(weighted).reshape(len(loading), -1)
            scaled = spread * (xp.einsum("atat->at", explained) * xp.outer(age, year)).reshape(1, -1)
            in_location += precisions.product_in_entries(self.prior.field.location, scaled, spread)
            within_year = weighted.transpose(2, 1, 0) @ loading.transpose(2, 0, 1)
            within_age = weighted.transpose(1, 2, 0) @ loading.transpose(1, 0, 2)
            in_age -= xp.tensordot(year, within_year * xp.einsum("atbt->tab", explained), 1)
            in_year -= xp.tensordot(age, within_age * xp.einsum("atas->ats", explained), 1)
            in_effects = national_gradient(effects, remaining * xp.outer(scale, scale))
            in_national = {name: rotated(part, *self.weighted_bases) for name, part in in_effects.items()}

        in_age, in_year = (
            basis @ part @ basis.T for basis, part in zip(self.weighted_bases, (in_age, in_year), strict=True)
        )
        in_local = None if self.prior.local is None else xp.zeros(self.prior.local.shape)
        return Curvature(logdet, variances, Gradient(in_location, in_age, in_year, in_national, in_local))

    def _national_variances(self, loading: Array, explained: Array) -> Array:
        """What the national effects add to the variances, one location at a time."""
        xp, (age, year) = namespace(loading), self.bases
        age_pairs, year_pairs = (basis[:, :, None] * basis[:, None, :] for basis in (age, year))
        paired = explained.transpose(0, 2, 1, 3)

        def at_location(row: Array) -> Array:
            covariance = paired * row[:, None, :, None] * row[None, :, None, :]
            return xp.tensordot(age_pairs, xp.tensordot(covariance, year_pairs, ((2, 3), (1, 2))), 2)

        return backend.map_rows(at_location, self.locations.from_coordinates(loading))
