"""The exact posterior when the weights are a product of a location, an age and a year factor.

Scale each of the field's factors by its *share* of the weights, and take its eigenvectors. A *mode* is
one eigenvector of age times one of year. Field plus noise ties no two modes, so each has a least-squares
estimate of its national value from all the locations. The national effects then smooth those estimates.

Derivatives are written by rule, as traces: autodiff through `eigh` fails at repeated eigenvalues.

The locations may be several groups in each place, and each group then has an estimate of each mode.
Subscripts are k for a stack, g and h for groups, l for locations, a and b for ages, t and s for years.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from stmort.engine.algebra import batch_size, side_by_side
from stmort.engine.latent.prior import Gradient, Prior, rotated
from stmort.engine.latent.solvers.base import Curvature
from stmort.engine.latent.solvers.locations import Eigenbasis, LargeMap, location_algebra
from stmort.engine.latent.solvers.national import Inverse, Inverted, Iterated, by_year, mixed, national_system
from stmort_kernels import backend, kronecker, precisions
from stmort_kernels.backend import Array, Scalar, namespace

Triple = tuple[Array, Array, Array]


class Axis(NamedTuple):
    """The eigenvectors of the field's age or year covariance, once that is scaled by the shares."""

    values: Array  # falling
    vectors: Array
    basis: Array  # each row of the vectors over the root of its share
    weighted: Array  # and times that root

    @classmethod
    def of(cls, covariance: Array, shares: Array) -> "Axis":
        xp, roots = namespace(covariance, shares), shares[:, None] ** 0.5
        negated, vectors = backend.eigh(-covariance * roots * roots.T)
        return cls(xp.maximum(-negated, 0.0), vectors, vectors / roots, vectors * roots)


class Estimates(NamedTuple):
    """The least-squares estimates of the modes' national values."""

    constants: Array  # (group, location): the coordinates of an effect that is 1 throughout a group
    loading: Array  # (group, location, age, year): of each coordinate in the estimate
    information: Array  # (group, group, age, year)
    noise: Array  # its inverse
    logdet: Scalar  # of the information

    @classmethod
    def of(cls, locations: Eigenbasis | LargeMap, shares: Array, n_groups: int) -> "Estimates":
        xp = namespace(shares)
        members = xp.tile(xp.eye(n_groups), len(shares) // n_groups)
        constants = locations.to_coordinates((members * shares[None])[..., None, None])
        unexplained = locations.residual(constants)
        by_mode = xp.einsum("gl,hlat->atgh", constants[..., 0, 0], unexplained)
        inverses = backend.solve(by_mode, xp.broadcast_to(xp.eye(n_groups), by_mode.shape))
        information, noise = (x.transpose(2, 3, 0, 1) for x in (by_mode, inverses))
        loading = xp.einsum("ghat,hlat->glat", noise, unexplained)
        return cls(constants[..., 0, 0], loading, information, noise, backend.logdet(by_mode).sum())


class Spectrum(NamedTuple):
    prior: Prior
    weight: Array
    location_shares: Array
    locations: Eigenbasis | LargeMap
    age: Axis
    year: Axis
    estimates: Estimates
    national: Inverted | Iterated | None

    @classmethod
    def of(cls, prior: Prior, shares: Triple, n_groups: int = 1, exact: bool = False) -> "Spectrum":
        """`exact` insists on a log-determinant that needs no probes."""
        age, year = Axis.of(prior.field.age, shares[1]), Axis.of(prior.field.year, shares[2])
        mode_variances = kronecker.outer([age.values, year.values])
        locations = location_algebra(prior.field.location, shares[0], mode_variances)
        estimates, national = Estimates.of(locations, shares[0], n_groups), None
        if prior.national:
            to_modes = _for_each_group(age.weighted, n_groups).T, year.weighted.T
            effects = {name: rotated(effect, *to_modes) for name, effect in prior.national.items()}
            national = national_system(effects, estimates.noise, exact)
        return cls(prior, kronecker.outer(shares), shares[0], locations, age, year, estimates, national)

    def _precision_times(self, estimates: Array) -> Array:
        """The inverse of the estimates' covariance, times a stack (k, group, age, year) of them."""
        if self.national is None:
            return mixed(self.estimates.information, estimates)
        by_row = estimates.reshape(len(estimates), 1, -1, estimates.shape[3])
        return self.national.solve(by_row).reshape(estimates.shape)

    def apply(self, rhs: Array) -> Array:
        xp, bases, loading = namespace(rhs), [self.age.basis, self.year.basis], self.estimates.loading
        modes = kronecker.multiply([basis.T for basis in bases], self.locations.to_coordinates(rhs))
        smoothed = self.locations.smooth(modes)
        if self.national is not None:
            estimates = xp.einsum("klat,glat->kgat", modes, loading)
            explained = mixed(self.estimates.information, estimates) - self._precision_times(estimates)
            smoothed += xp.einsum("glat,kgat->klat", loading, explained)
        return kronecker.multiply(bases, self.locations.from_coordinates(smoothed))

    def data_precision_between(self, arrays: Sequence[Array]) -> Array:
        """Each array is its national estimate plus a local remainder, and P does not tie the two."""
        xp, (constants, loading, *_) = namespace(self.weight), self.estimates
        estimates, remainders = [], {}
        for i, array in enumerate(arrays):
            array = xp.broadcast_to(array, (len(array), *self.weight.shape[1:]))
            modes = kronecker.multiply([self.age.weighted.T, self.year.weighted.T], array)
            if len(array) == len(constants):  # the same in every place, so it has no remainder
                estimates.append(modes)
                continue
            modes = self.locations.to_coordinates(self.location_shares[:, None, None] * modes)
            estimates.append(xp.einsum("lat,glat->gat", modes, loading))
            remainders[i] = modes - xp.tensordot(constants, estimates[-1], (0, 0))

        stack = xp.stack(estimates)
        gram = kronecker.inner(stack, self._precision_times(stack), 0)
        if not remainders:
            return gram
        positions, size = list(remainders), batch_size(self.weight.size, xp)
        rows = xp.stack([remainders.pop(i) for i in positions])

        def products(first: int) -> Array:
            return kronecker.inner(rows, self.locations.residual(rows[first : first + size]), 0)

        columns = side_by_side(products, range(0, len(rows), size), xp)
        return backend.add_at(gram, np.ix_(positions, positions), xp.concatenate(columns, axis=1))

    def curvature(self, with_variances: bool = True, signs: Array | None = None) -> Curvature:
        xp, age, year = namespace(self.weight), self.age, self.year
        logdet, in_modes, in_location, by_mode = self.locations.traces(with_variances)
        variances = xp.zeros(self.weight.shape)
        if by_mode is not None:
            variances = kronecker.multiply([age.basis**2, year.basis**2], by_mode)
        in_age, in_year = xp.diag(in_modes @ year.values), xp.diag(age.values @ in_modes)
        in_national = {}
        error: Scalar = 0.0

        if self.national is not None:
            n_groups = len(self.estimates.constants)
            if signs is not None:  # in the modes, so that the eigenvectors' own signs change nothing
                to_modes = [_for_each_group(age.vectors, n_groups).T, year.vectors.T]
                signs = kronecker.multiply(to_modes, signs[:, :1].astype(float))
            national_logdet, error, inverse, in_effects = self.national.traces(signs)
            logdet += self.estimates.logdet + national_logdet
            to_cells = _for_each_group(age.weighted, n_groups), year.weighted
            in_national = {name: rotated(part, *to_cells) for name, part in in_effects.items()}

            explained = self._explained(inverse)
            more = self._through_the_noise(explained)
            in_location, in_age, in_year = in_location + more[0], in_age - more[1], in_year - more[2]
            if with_variances:
                variances += self._national_variances(explained)

        in_age, in_year = age.weighted @ in_age @ age.weighted.T, year.weighted @ in_year @ year.weighted.T
        in_local = None if self.prior.local is None else xp.zeros(self.prior.local.shape)
        gradient = Gradient(in_location, in_age, in_year, in_national, in_local)
        return Curvature(logdet, variances, gradient, monte_carlo_error=error)

    def _explained(self, inverse: Inverse) -> Inverse:
        """The estimates' information less their precision: the part that the national effects take."""
        xp, within = namespace(self.weight), by_year(self.estimates.information).transpose(1, 2, 0)
        information = xp.pad(within, ((0, 0), (0, 0), (0, inverse.blocks.shape[2] - within.shape[2])))
        return inverse._replace(blocks=information - inverse.blocks, left=-inverse.left)

    def _through_the_noise(self, explained: Inverse) -> Triple:
        """As the noise of the estimates, the field has a further gradient in location, age and year."""
        xp, loading = namespace(self.weight), self.estimates.loading
        n_groups, n_locations, n_ages, n_years = loading.shape
        blocks = explained.blocks.reshape(n_groups, n_ages, n_groups, n_ages, -1)
        left, right = (x.reshape(len(x), n_groups, n_ages, n_years) for x in explained[2:])
        same_year = xp.einsum("gahbt->tgahb", blocks[..., :n_years]) + _within_years(left, right)
        same_age = xp.einsum("tsagh->agths", explained.spread(xp.einsum("gahap->pagh", blocks)))
        same_age += _within_years(left.mT, right.mT)

        weighted = xp.stack([self.locations.covariance_times(own) for own in loading])
        left, right = weighted.swapaxes(0, 1), loading.swapaxes(0, 1)
        in_age = xp.einsum("t,tgahb,tgahb->ab", self.year.values, _within_years(left, right), same_year)
        in_year = xp.einsum("a,agths,agths->ts", self.age.values, _within_years(left.mT, right.mT), same_age)

        spread = self.locations.from_coordinates(weighted).swapaxes(0, 1)
        scaled = mixed(xp.einsum("tgaha,a,t->ghat", same_year, self.age.values, self.year.values), spread)
        rows = scaled.reshape(n_locations, -1), spread.reshape(n_locations, -1)
        return precisions.product_in_entries(self.prior.field.location, *rows), in_age, in_year

    def _national_variances(self, explained: Inverse) -> Array:
        """What the national effects add to the variances, one location at a time."""
        xp, age, year = namespace(self.weight), self.age.basis, self.year.basis
        n_groups, (later, earlier) = len(self.estimates.constants), explained.pairs
        year_pairs = year[:, later] * year[:, earlier]

        def to_cells(stack: Array) -> Array:
            modes = stack.reshape(-1, n_groups, len(age), len(year)).sum(axis=1)
            return kronecker.multiply([age, year], modes)

        def at_location(loading: Array) -> Array:
            loading = loading.reshape(-1, len(year))
            loaded = explained.blocks * loading[:, later][:, None]
            loaded *= loading[:, earlier][None]
            each_year = year_pairs @ loaded.reshape(-1, len(later)).T
            each_year = each_year.reshape(len(year), *2 * (n_groups, len(age))).sum(axis=(1, 3))
            found = xp.einsum("txb,xb->xt", age @ each_year, age)
            if not len(explained.left):
                return found
            ends = (to_cells(stack * loading[None]) for stack in (explained.left, explained.right))
            return found + xp.einsum("kat,kat->at", *ends)

        rows = self.locations.from_coordinates(self.estimates.loading).swapaxes(0, 1)
        halves = [half for half in xp.array_split(rows, 2) if len(half)]
        return xp.concatenate(side_by_side(partial(backend.map_rows, at_location), halves, xp))


def _for_each_group(matrix: Array, n_groups: int) -> Array:
    return namespace(matrix).kron(np.eye(n_groups), matrix)


def _within_years(left: Array, right: Array) -> Array:
    """The sum over k of left[k, g, a, t] right[k, h, b, t], as (t, g, a, h, b)."""
    count, n_groups, n_ages, n_years = left.shape
    left, right = (x.transpose(3, 0, 1, 2).reshape(n_years, count, n_groups * n_ages) for x in (left, right))
    return (left.mT @ right).reshape(n_years, n_groups, n_ages, n_groups, n_ages)
