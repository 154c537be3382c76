"""The exact posterior when the weights are a product of a location, an age and a year factor.

Scale each of the field's factors by its share of the weights and eigendecompose it. In that basis field plus
noise is diagonal, and so is the information about the national effects, which enter by Woodbury's identity.
Derivatives are written by rule, as traces: autodiff through `eigh` fails at repeated eigenvalues.
"""

from collections.abc import Sequence
from typing import NamedTuple

from stmort.engine.latent.effects import National
from stmort.engine.latent.prior import Gradient, Prior, national_gradient, national_matrix, rotated
from stmort.engine.latent.solvers.base import Curvature
from stmort.engine.latent.solvers.dissection import Dissection
from stmort.engine.threads import blas_threads_for
from stmort_kernels import backend, blocks, kronecker, precisions
from stmort_kernels.backend import Array, namespace
from stmort_kernels.precisions import Symmetric

Triple = tuple[Array, Array, Array]


class NationalModes(NamedTuple):
    """The national effects in the eigenbasis, indexed by (age mode, year mode)."""

    effects: dict[str, National]
    loading: Array  # (location, age, year): of each cell's mode on each whitened national mode
    scale: Array  # (age, year): the root of the diagonal of Z^T P Z without these effects
    remaining: Array  # (age * year,) squared: the share of that information that they leave
    logdet: Array

    def explained(self, totals: Array) -> Array:
        """The part of each of a stack of whitened national modes that these effects take up."""
        rows = totals.reshape(len(totals), -1)
        return (rows - rows @ self.remaining).reshape(totals.shape)


class LargeMap(NamedTuple):
    """What multiplies by S without the eigenvectors in space, which are dear for thousands of locations."""

    dissection: Dissection
    loading: Array | None  # as `NationalModes.loading`, by location in place of mode


class Spectrum(NamedTuple):
    prior: Prior
    shares: Triple
    weight: Array
    bases: Triple  # the eigenvectors, each row over the root of its share
    values: Triple  # of each scaled covariance
    signal_share: Array  # of each mode's variance, field plus noise
    location_root: Array
    national: NationalModes | None
    large_map: LargeMap | None = None

    @classmethod
    def of(cls, prior: Prior, shares: Triple) -> "Spectrum":
        spectrum, (diagonal, edges, values) = cls._in_eigenbasis(prior, shares), prior.field.location
        if not precisions.is_large_and_sparse(prior.field.location):
            return spectrum
        scaled = Symmetric(diagonal / shares[0], edges, values / shares[0][edges].prod(axis=1) ** 0.5)
        with blas_threads_for(rows=0):
            dissection = Dissection.of(scaled, kronecker.outer(spectrum.values[1:]).ravel())
        if dissection is None:
            return spectrum
        national = spectrum.national
        loading = None if national is None else kronecker.along(spectrum.bases[0], national.loading, 0)
        return spectrum._replace(large_map=LargeMap(dissection, loading))

    @classmethod
    def _in_eigenbasis(cls, prior: Prior, shares: Triple) -> "Spectrum":
        xp, field = namespace(*shares), prior.field
        roots = [xp.sqrt(share) for share in shares]
        precision, location = backend.eigh(precisions.to_dense(field.location) / xp.outer(roots[0], roots[0]))
        by_age, age = backend.eigh(field.age * xp.outer(roots[1], roots[1]))
        by_year, year = backend.eigh(field.year * xp.outer(roots[2], roots[2]))
        values = 1 / precision, xp.maximum(by_age, 0.0), xp.maximum(by_year, 0.0)
        bases = location / roots[0][:, None], age / roots[1][:, None], year / roots[2][:, None]
        signal, location_root = kronecker.outer(values), bases[0] * xp.sqrt(values[0])[None]
        weight, signal_share = kronecker.outer(shares), signal / (1 + signal)
        spectrum = cls(prior, shares, weight, bases, values, signal_share, location_root, None)
        if not prior.national:
            return spectrum

        constant = (roots[0] @ location)[:, None, None]
        scale = xp.sqrt((constant**2 / (1 + signal)).sum(axis=0))
        to_modes = [basis.T for basis in spectrum.weighted_bases]
        effects = {name: rotated(effect, *to_modes) for name, effect in prior.national.items()}
        whitened = national_matrix(effects) * xp.outer(scale, scale)
        remaining, logdet = blocks.inverse_and_logdet(xp.eye(scale.size) + whitened)
        loading = constant / (1 + signal) / scale[None]
        return spectrum._replace(national=NationalModes(effects, loading, scale, remaining, logdet))

    @property
    def weighted_bases(self) -> list[Array]:
        """Of age and year: the eigenvectors, each row times the root of its share."""
        return [share[:, None] * basis for share, basis in zip(self.shares[1:], self.bases[1:], strict=True)]

    def apply(self, rhs: Array) -> Array:
        if self.large_map is None:
            bases: Sequence[Array] = self.bases
            modes = kronecker.multiply([basis.T for basis in bases], rhs)
            smoothed = modes * self.signal_share[None]
            loading = None if self.national is None else self.national.loading
        else:
            bases, (dissection, loading) = self.bases[1:], self.large_map
            modes, root = (
                kronecker.multiply([basis.T for basis in bases], rhs),
                self.shares[0][:, None] ** 0.5,
            )
            solved = dissection.solve(modes.reshape(*rhs.shape[:2], -1) / root) / root
            smoothed = solved.reshape(rhs.shape) * kronecker.outer(self.values[1:])
        if self.national is not None and loading is not None:
            totals = namespace(modes).einsum("klat,lat->kat", modes, loading)
            smoothed += loading[None] * self.national.explained(totals)[:, None]
        return kronecker.multiply(bases, smoothed)

    def data_precision_between(self, arrays: Sequence[Array]) -> Array:
        xp, root = namespace(self.weight), (1 + kronecker.outer(self.values)) ** -0.5
        location, constant = self.bases[0].T, (self.shares[0] @ self.bases[0])[:, None, None]

        def to_modes(array: Array) -> Array:
            array = xp.broadcast_to(array, (len(array), *self.weight.shape[1:]))
            modes = kronecker.multiply([basis.T for basis in self.weighted_bases], array)
            if len(array) == 1:  # the same in every location, which spares the dearest product
                return constant * modes
            return kronecker.along(location, self.shares[0][:, None, None] * modes, 0)

        whitened = xp.stack([to_modes(array) * root for array in arrays])
        gram = whitened.reshape(len(arrays), -1) @ whitened.reshape(len(arrays), -1).T
        if self.national is None:
            return gram
        totals = xp.einsum("klat,lat->kat", whitened, self.national.loading / root)
        return gram - kronecker.inner(totals, self.national.explained(totals), 0)

    def curvature(self, with_variances: bool = True) -> Curvature:
        xp, signal = namespace(self.weight), kronecker.outer(self.values)
        logdet, noise_share, variances = xp.log1p(signal).sum(), 1 / (1 + signal), xp.zeros(signal.shape)
        if with_variances:
            variances = kronecker.multiply([basis**2 for basis in self.bases], self.signal_share)
        # Each factor's trace sums P over the other two axes, weighted by their eigenvalues.
        location, age, year = self.values
        over_years, over_ages = noise_share @ year, age @ noise_share
        pattern, root = self.prior.field.location, self.bases[0] * location[None]
        in_location = -precisions.product_in_entries(pattern, root * (over_years @ age)[None], root)
        in_age, in_year = xp.diag(location @ over_years), xp.diag(location @ over_ages)
        in_national: dict[str, National] = {}

        if self.national is not None:
            effects, loading, scale, remaining, _ = self.national
            explained = (xp.eye(len(remaining)) - remaining).reshape(*scale.shape, *scale.shape)
            logdet += self.national.logdet
            if with_variances:
                variances += self._national_variances(loading, explained)
            spread = root @ loading.reshape(len(root), -1)
            scaled = spread * (xp.einsum("atat->at", explained) * xp.outer(age, year)).reshape(1, -1)
            in_location += precisions.product_in_entries(pattern, scaled, spread)
            weighted = loading * location[:, None, None]
            within_year = weighted.transpose(2, 1, 0) @ loading.transpose(2, 0, 1)
            within_age = weighted.transpose(1, 2, 0) @ loading.transpose(1, 0, 2)
            in_age -= xp.tensordot(year, within_year * xp.einsum("atbt->tab", explained), 1)
            in_year -= xp.tensordot(age, within_age * xp.einsum("atas->ats", explained), 1)
            in_modes = national_gradient(effects, remaining * xp.outer(scale, scale))
            in_national = {name: rotated(part, *self.weighted_bases) for name, part in in_modes.items()}

        in_age, in_year = (
            basis @ part @ basis.T for basis, part in zip(self.weighted_bases, (in_age, in_year), strict=True)
        )
        in_local = None if self.prior.local is None else xp.zeros(self.prior.local.shape)
        return Curvature(logdet, variances, Gradient(in_location, in_age, in_year, in_national, in_local))

    def _national_variances(self, loading: Array, explained: Array) -> Array:
        """What the national effects add to the variances, one location at a time."""
        xp, (location, age, year) = namespace(loading), self.bases
        age_pairs, year_pairs = (basis[:, :, None] * basis[:, None, :] for basis in (age, year))
        paired = explained.transpose(0, 2, 1, 3)

        def at_location(row: Array) -> Array:
            covariance = paired * row[:, None, :, None] * row[None, :, None, :]
            return xp.tensordot(age_pairs, xp.tensordot(covariance, year_pairs, ((2, 3), (1, 2))), 2)

        return backend.map_rows(at_location, kronecker.along(location, loading, 0))
