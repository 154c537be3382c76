"""Exact algebra for H = chain x left x right + diag(weight), where `chain` is tridiagonal.

H is block tridiagonal, with one block of size b = len(left) * len(right) for each of the chain's n links.
Time goes as n b^3 and memory as n b^2. The selected inverse is Takahashi's recursion (Takahashi, Fagan and
Chen 1973), block by block.
"""

from typing import NamedTuple

from stmort_kernels import kronecker
from stmort_kernels.backend import Array, inverse_root, namespace, scan


class Factorisation(NamedTuple):
    factors: tuple[Array, Array, Array]
    inverses: Array  # (n, b, b): the inverse of each block once the earlier ones are eliminated
    logdet: Array


def inverse_and_logdet(matrix: Array) -> tuple[Array, Array]:
    """Of a positive definite matrix; NaN for any other."""
    half, logdet = inverse_root(matrix)
    return half.T @ half, logdet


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
        schur = own * block + xp.diag(diagonal) - tie**2 * kronecker.sandwich([left, right], previous)
        inverse, logdet = inverse_and_logdet(schur)
        return inverse, (inverse, logdet)

    _, eliminated = scan(eliminate, xp.zeros_like(block), (xp.diag(chain), _links(chain)[0], weight))
    inverses, logdets = eliminated
    return Factorisation(factors, inverses, logdets.sum())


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
    block = xp.kron(left, right)

    def step(
        carry: tuple[Array, Array], link: tuple[Array, Array, Array]
    ) -> tuple[tuple[Array, Array], tuple[Array, Array, Array]]:
        (following, total), (inverse, own, tie) = carry, link
        gain = -tie * _within(system.factors, inverse)
        cross = gain @ following
        variance = inverse + cross @ gain.T
        total = total + own * variance + 2 * tie * cross
        return (variance, total), (xp.diag(variance), xp.vdot(variance, block), xp.vdot(cross, block))

    (_, total), (diagonal, on, beside) = scan(
        step, (xp.zeros_like(block),) * 2, (system.inverses, xp.diag(chain), _links(chain)[1]), reverse=True
    )
    total = ((total + total.T) / 2).reshape(len(left), len(right), len(left), len(right))
    by_chain = xp.diag(on) + xp.diag(beside[:-1], 1) + xp.diag(beside[:-1], -1)
    return diagonal, (
        by_chain,
        xp.einsum("iajb,ab->ij", total, right),
        xp.einsum("iajb,ij->ab", total, left),
    )
