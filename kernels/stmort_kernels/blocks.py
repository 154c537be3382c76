"""Exact algebra for H = chain x left x right + diag(weight), where `chain` is tridiagonal.

H is block tridiagonal, with one block of size b = len(left) * len(right) for each of the chain's n links.
Time goes as n b^3 and memory as n b^2. The selected inverse is Takahashi's recursion (Takahashi, Fagan and
Chen 1973), block by block.
"""

from typing import NamedTuple

from stmort_kernels import kronecker
from stmort_kernels.backend import Array, inverse_root, namespace, scan, symmetric_product, triangle_gram


class Factorisation(NamedTuple):
    factors: tuple[Array, Array, Array]
    weight: Array
    inverses: Array  # (n, b, b): the inverse of each block once the earlier ones are eliminated
    logdet: Array


def inverse_and_logdet(matrix: Array) -> tuple[Array, Array]:
    """Of a positive definite matrix; NaN for any other."""
    half, logdet = inverse_root(matrix)
    return triangle_gram(half), logdet


def _within(factors: tuple[Array, Array, Array], rows: Array) -> Array:
    """`rows` (k, b) times left x right."""
    _, left, right = factors
    return kronecker.multiply([left, right], rows.reshape(-1, len(left), len(right))).reshape(rows.shape)


def _links(chain: Array) -> tuple[Array, Array]:
    """Each block's tie to the one before it and to the one after it."""
    xp = namespace(chain)
    ties = xp.diag(chain, 1)
    return xp.append(0.0, ties), xp.append(ties, 0.0)


def factorise(factors: tuple[Array, Array, Array], weight: Array) -> Factorisation:
    """`weight` is (n, b)."""
    xp, (chain, left, right) = namespace(weight, *factors), factors
    block = xp.kron(left, right)

    def eliminate(previous: Array, link: tuple[Array, Array, Array]) -> tuple[Array, tuple[Array, Array]]:
        own, tie, diagonal = link
        schur = xp.diag(diagonal)
        schur += own * block
        schur -= kronecker.sandwich([tie * left, right], previous)
        inverse, logdet = inverse_and_logdet(schur)
        return inverse, (inverse, logdet)

    _, eliminated = scan(eliminate, xp.zeros_like(block), (xp.diag(chain), _links(chain)[0], weight))
    inverses, logdets = eliminated
    return Factorisation(factors, weight, inverses, logdets.sum())


def solve(system: Factorisation, rhs: Array) -> Array:
    """H^-1 times k right-hand sides (n, k, b)."""
    xp = namespace(rhs, system.inverses)
    before, after = _links(system.factors[0])

    def forward(previous: Array, link: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        inverse, tie, rows = link
        solved = (rows - tie * _within(system.factors, previous)) @ inverse
        return solved, solved

    def backward(following: Array, link: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        inverse, tie, rows = link
        solved = rows - tie * _within(system.factors, following) @ inverse
        return solved, solved

    _, partial = scan(forward, xp.zeros_like(rhs[0]), (system.inverses, before, rhs))
    return scan(backward, xp.zeros_like(rhs[0]), (system.inverses, after, partial), reverse=True)[1]


def selected_inverse(system: Factorisation) -> tuple[Array, tuple[Array, Array, Array]]:
    """The diagonal (n, b) of H^-1, and the gradient of log det H in each factor (on `chain`'s band)."""
    xp, (chain, left, right) = namespace(system.inverses), system.factors
    block, sizes = xp.kron(left, right), (len(left), len(right))

    def traces(variance: Array, weight: Array) -> tuple[Array, Array, Array, Array]:
        """Of one block: its diagonal, its product with `block`, and the partial traces of weight times it."""
        cube, weight = variance.reshape(*sizes, *sizes), weight.reshape(sizes)
        over_right, over_left = xp.einsum("ia,iaja->ij", weight, cube), xp.einsum("ia,iaib->ab", weight, cube)
        return xp.diag(variance), xp.vdot(variance, block), over_right, over_left

    def step(following: Array, link: tuple[Array, Array, Array]) -> tuple[Array, tuple[Array, ...]]:
        inverse, tie, weight = link
        gain = _within((chain, -tie * left, right), inverse)
        cross = gain @ following
        variance = symmetric_product(cross, gain)
        variance += inverse
        return variance, (xp.vdot(cross, block), *traces(variance, weight))

    last = system.inverses[-1]
    beside, found = xp.zeros(0), [part[None] for part in traces(last, system.weight[-1])]
    if len(chain) > 1:
        links = system.inverses[:-1], xp.diag(chain, 1), system.weight[:-1]
        beside, *earlier = scan(step, last, links, reverse=True)[1]
        found = [xp.concatenate(pair) for pair in zip(earlier, found, strict=True)]
    diagonal, on, over_right, over_left = found

    def in_factor(factor: Array, partial_traces: Array) -> Array:
        """As H times its inverse is the identity, the prior's share of it is what the weights leave."""
        copies = system.weight.size / len(factor)
        gradient = inverse_and_logdet(factor)[0] @ (copies * xp.eye(len(factor)) - partial_traces.sum(axis=0))
        return (gradient + gradient.T) / 2

    in_chain = xp.diag(on) + xp.diag(beside, 1) + xp.diag(beside, -1)
    return diagonal, (in_chain, in_factor(left, over_right), in_factor(right, over_left))
