"""The exact posterior when the weights are a product of a location, an age and a year factor.

Scale each of the field's factors by its share of the weights and eigendecompose it. In that basis field plus
noise is diagonal, and so is the information about the national effects, which enter by Woodbury's identity.
Derivatives are written by rule, as traces: autodiff through `eigh` fails at repeated eigenvalues.

The locations may be several groups in each place. The national effects then hold the ages of each group in
turn, and the information about them is a small matrix for each mode.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from stmort.engine.algebra import side_by_side
from stmort.engine.latent.effects import National
from stmort.engine.latent.prior import Gradient, Prior, national_gradient, national_matrix, rotated
from stmort.engine.latent.solvers.base import Curvature, batch_size
from stmort.engine.latent.solvers.locations import Eigenbasis, LargeMap, location_algebra
from stmort_kernels import backend, blocks, kronecker, precisions
from stmort_kernels.backend import Array, namespace

Triple = tuple[Array, Array, Array]


def _mixed(matrices: Array, x: Array) -> Array:
    """Each mode's matrix, (group, group, age, year), times a stack that ends in (group, age, year)."""
    stack = x.reshape(-1, *matrices.shape[1:])
    return namespace(x, matrices).einsum("ghat,khat->kgat", matrices, stack).reshape(x.shape)


def _plus(matrix: Array, matrices: Array) -> Array:
    """A matrix over (group, age, year), plus the one that `_mixed` applies."""
    positions = np.arange(len(matrix)).reshape(matrices.shape[1:])
    return backend.add_at(matrix, (positions[:, None], positions[None]), matrices)


def _pairs_of_ages(left: Array, right: Array, explained: Array, year: Array) -> Array:
    """The sum of left[g, l, a, t] explained[g, a, t, h, b, t] right[h, l, b, t] year[t], for each a and b."""
    xp, (n_groups, n_locations, n_ages, n_years) = namespace(left), left.shape
    left, right = (x.transpose(3, 1, 0, 2).reshape(n_years, n_locations, -1) for x in (left, right))
    products = (left.swapaxes(1, 2) @ right).reshape(n_years, n_groups, n_ages, n_groups, n_ages)
    return xp.einsum("t,tgahb,tgahb->ab", year, products, xp.einsum("gathbt->tgahb", explained))


class Information(NamedTuple):
    """Z^T P Z without the national effects, for the design Z of their modes: a small matrix for each mode."""

    matrices: Array  # (group, group, age, year)
    inverses: Array
    logdet: Array
    loading: Array  # (group, location, age, year): of each coordinate in the least-squares estimate of a mode

    @classmethod
    def of(cls, locations: Eigenbasis | LargeMap, constants: Array) -> "Information":
        xp = namespace(constants)
        unexplained = locations.residual(constants)
        by_mode = xp.einsum("gl,hlat->atgh", constants[..., 0, 0], unexplained)
        inverses = backend.solve(by_mode, xp.broadcast_to(xp.eye(len(constants)), by_mode.shape))
        matrices, inverses = (x.transpose(2, 3, 0, 1) for x in (by_mode, inverses))
        loading = xp.einsum("ghat,hlat->glat", inverses, unexplained)
        return cls(matrices, inverses, backend.logdet(by_mode).sum(), loading)


class NationalModes(NamedTuple):
    """The national effects in the eigenbasis, indexed by (group, age mode, year mode)."""

    effects: dict[str, National]
    information: Information
    remaining: Array  # (group * age * year,) squared: the part of that information that they leave
    logdet: Array

    def left(self, estimates: Array) -> Array:
        """`remaining` times a stack of estimates of the modes."""
        return (estimates.reshape(len(estimates), -1) @ self.remaining).reshape(estimates.shape)


class Spectrum(NamedTuple):
    prior: Prior
    shares: Triple
    weight: Array
    locations: Eigenbasis | LargeMap
    bases: tuple[Array, Array]  # of age and year: the eigenvectors, each row over the root of its share
    values: tuple[Array, Array]  # of those two scaled covariances
    members: Array  # (group, location): 1 where a location is of that group
    national: NationalModes | None

    @classmethod
    def of(cls, prior: Prior, shares: Triple, n_groups: int = 1) -> "Spectrum":
        xp, field = namespace(*shares), prior.field
        age_roots, year_roots = xp.sqrt(shares[1]), xp.sqrt(shares[2])
        by_age, age = backend.eigh(field.age * xp.outer(age_roots, age_roots))
        by_year, year = backend.eigh(field.year * xp.outer(year_roots, year_roots))
        values = xp.maximum(by_age, 0.0), xp.maximum(by_year, 0.0)
        bases = age / age_roots[:, None], year / year_roots[:, None]
        locations = location_algebra(field.location, shares[0], xp.outer(*values))
        members = xp.tile(xp.eye(n_groups), len(shares[0]) // n_groups)
        spectrum = cls(prior, shares, kronecker.outer(shares), locations, bases, values, members, None)
        if not prior.national:
            return spectrum

        information = Information.of(locations, spectrum._constants)
        to_modes = [basis.T for basis in spectrum._national_bases]
        effects = {name: rotated(effect, *to_modes) for name, effect in prior.national.items()}
        remaining, logdet = blocks.inverse_and_logdet(_plus(national_matrix(effects), information.inverses))
        national = NationalModes(effects, information, remaining, logdet + information.logdet)
        return spectrum._replace(national=national)

    @property
    def location_root(self) -> Array:
        return self.locations.root

    @property
    def _constants(self) -> Array:
        """(group, location, 1, 1): the coordinates of an effect that is the same throughout one group."""
        return self.locations.to_coordinates((self.members * self.shares[0][None])[..., None, None])

    @property
    def weighted_bases(self) -> list[Array]:
        """Of age and year: the eigenvectors, each row times the root of its share."""
        return [share[:, None] * basis for share, basis in zip(self.shares[1:], self.bases, strict=True)]

    @property
    def _national_bases(self) -> list[Array]:
        xp, (age, year) = namespace(self.weight), self.weighted_bases
        return [xp.kron(xp.eye(len(self.members)), age), year]

    def apply(self, rhs: Array) -> Array:
        modes = kronecker.multiply([basis.T for basis in self.bases], self.locations.to_coordinates(rhs))
        smoothed = self.locations.smooth(modes)
        if self.national is not None:
            xp, information = namespace(modes), self.national.information
            estimates = xp.einsum("klat,glat->kgat", modes, information.loading)
            explained = _mixed(information.matrices, estimates) - self.national.left(estimates)
            smoothed += xp.einsum("glat,kgat->klat", information.loading, explained)
        return kronecker.multiply(self.bases, self.locations.from_coordinates(smoothed))

    def data_precision_between(self, arrays: Sequence[Array]) -> Array:
        xp, constants = namespace(self.weight), self._constants
        information = (
            self.national.information if self.national else Information.of(self.locations, constants)
        )

        # Arrays that are the same in every place need no work along that axis.
        estimates, local = [], {}
        for i, array in enumerate(arrays):
            array = xp.broadcast_to(array, (len(array), *self.weight.shape[1:]))
            modes = kronecker.multiply([basis.T for basis in self.weighted_bases], array)
            if len(array) == len(constants):
                estimates.append(modes)
                continue
            modes = self.locations.to_coordinates(self.shares[0][:, None, None] * modes)
            estimates.append(xp.einsum("lat,glat->gat", modes, information.loading))
            national_part = xp.tensordot(constants[..., 0, 0], estimates[-1], (0, 0))
            local[i] = modes - national_part

        stack = xp.stack(estimates)
        left = self.national.left(stack) if self.national else _mixed(information.matrices, stack)
        gram = kronecker.inner(stack, left, 0)
        if not local:
            return gram
        positions, size = list(local), batch_size(self, self.weight.size)
        rows = xp.stack([local.pop(i) for i in positions])

        def products(first: int) -> Array:
            return kronecker.inner(rows, self.locations.residual(rows[first : first + size]), 0)

        columns = side_by_side(products, range(0, len(rows), size), xp)
        return backend.add_at(gram, np.ix_(positions, positions), xp.concatenate(columns, axis=1))

    def curvature(self, with_variances: bool = True) -> Curvature:
        xp, (age, year) = namespace(self.weight), self.values
        logdet, in_modes, in_location, by_mode = self.locations.traces(with_variances)
        variances = xp.zeros(self.weight.shape)
        if with_variances:
            variances = kronecker.multiply([basis**2 for basis in self.bases], by_mode)
        in_age, in_year = xp.diag(in_modes @ year), xp.diag(age @ in_modes)
        in_national: dict[str, National] = {}

        if self.national is not None:
            effects, (information, _, _, loading), remaining, _ = self.national
            explained = _plus(-remaining, information).reshape(2 * information.shape[1:])
            logdet += self.national.logdet
            if with_variances:
                variances += self._national_variances(loading, explained)
            weighted = xp.stack([self.locations.covariance_times(own) for own in loading])
            spread = self.locations.from_coordinates(weighted).swapaxes(0, 1)
            scaled = _mixed(xp.einsum("gathat,a,t->ghat", explained, age, year), spread)
            rows = (x.reshape(len(x), -1) for x in (scaled, spread))
            in_location += precisions.product_in_entries(self.prior.field.location, *rows)
            in_age -= _pairs_of_ages(weighted, loading, explained, year)
            swapped = weighted.swapaxes(2, 3), loading.swapaxes(2, 3), explained.transpose(0, 2, 1, 3, 5, 4)
            in_year -= _pairs_of_ages(*swapped, age)
            in_effects = national_gradient(effects, remaining)
            in_national = {name: rotated(part, *self._national_bases) for name, part in in_effects.items()}

        in_age, in_year = (
            basis @ part @ basis.T for basis, part in zip(self.weighted_bases, (in_age, in_year), strict=True)
        )
        in_local = None if self.prior.local is None else xp.zeros(self.prior.local.shape)
        return Curvature(logdet, variances, Gradient(in_location, in_age, in_year, in_national, in_local))

    def _national_variances(self, loading: Array, explained: Array) -> Array:
        """What the national effects add to the variances, one location at a time."""
        xp, (age, year), (n_groups, n_ages, n_years) = namespace(loading), self.bases, explained.shape[:3]
        age_pairs, size = age[:, :, None] * age[:, None, :], n_groups * n_ages
        explained = explained.reshape(size, n_years, -1)

        def at_location(row: Array) -> Array:
            by_year = row.reshape(size, 1, n_years) * year[None]  # (age mode, year, year mode)
            half = (by_year @ explained).reshape(size, n_years, size, n_years)
            between = xp.einsum("aybs,bys->yab", half, by_year).reshape(n_years, *2 * (n_groups, n_ages))
            return xp.tensordot(age_pairs, between.sum(axis=(1, 3)), ((1, 2), (1, 2)))

        rows = self.locations.from_coordinates(loading).swapaxes(0, 1)
        halves = [half for half in xp.array_split(rows, 2) if len(half)]
        return xp.concatenate(side_by_side(partial(backend.map_rows, at_location), halves, xp))
