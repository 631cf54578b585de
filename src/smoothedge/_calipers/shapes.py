"""Circles, ellipses and lines in physical coordinates, and fitting them to points with outliers.

A place near a shape has a share (from 0 to 1) of the way along it, and an offset along its normal.
Small changes of a shape are linear in those offsets, so one method fits every shape.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from .._base.arrays import Floats, Mask
from .pixels import ROUNDOFF
from .steps import TINY, beyond_chance

#: If a third of the points are on an ellipse, so many sets of five miss it once in 60 times.
_TRIALS = 1000
#: The odds that an edge point is on the outline, before the image is seen: nine in ten are.
_ODDS = 9
#: The best so many shapes are refitted to their own inliers (Chum and others, LO-RANSAC, 2003).
_REFITTED = 16


class Ellipse(NamedTuple):
    """The points ``center + matrix @ (sin t, cos t)``. Its normal points outwards."""

    center: Floats
    radius: float  # The mean of the semi-axes.
    ovality: Floats  # Half their difference, times the cosine and sine of twice the major's angle.
    unknowns: int = 5  # A circle has 3, and keeps its ovality of 0.

    @property
    def matrix(self) -> Floats:
        p, q = self.ovality
        return np.array([[self.radius - p, q], [q, self.radius + p]])

    @property
    def depth(self) -> float:
        """The distance from the outline to the centre, where it is least."""
        return self.radius - math.hypot(*self.ovality)

    @property
    def length(self) -> float:
        major = 2 * self.radius - self.depth
        return float(4 * major * special.ellipe(1 - (self.depth / major) ** 2))

    def points(self, shares: Floats) -> Floats:
        return np.asarray(self.center + _heading(shares) @ self.matrix)

    def normals(self, shares: Floats) -> Floats:
        tangents = _heading(shares + 0.25) @ self.matrix
        return np.asarray(
            tangents[..., ::-1] * (-1, 1) / np.linalg.norm(tangents, axis=-1)[..., None]
        )

    def curvatures(self, shares: Floats) -> Floats:
        speeds = np.linalg.norm(_heading(shares + 0.25) @ self.matrix, axis=-1)
        return np.asarray(np.linalg.det(self.matrix) / speeds**3)

    def locate(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the shares and offsets of points, by Gauss–Newton steps to the nearest place."""
        shares = np.arctan2(*np.linalg.solve(self.matrix, (points - self.center).T)) / (2 * np.pi)
        for _ in range(3 if self.ovality.any() else 0):
            headings = _heading(shares)
            spokes, tangents = headings @ self.matrix, headings @ (self.matrix[::-1] * [[-1], [1]])
            misses, squares = points - self.center - spokes, _dot(tangents, tangents)
            stiffness = np.maximum(squares + _dot(misses, spokes), squares / 2)
            shares = shares + _dot(misses, tangents) / stiffness / (2 * np.pi)
        return shares % 1, _dot(points - self.points(shares), self.normals(shares))

    def jacobian(self, shares: Floats) -> Floats:
        """Return how the outline moves along its normal with the radius, centre and ovality."""
        normals, spokes = self.normals(shares), _heading(shares)
        ovals = _dot(normals, spokes * (-1, 1)), _dot(normals, spokes[:, ::-1])
        return np.column_stack([_dot(normals, spokes), normals, *ovals])

    def moved(self, change: Floats) -> "Ellipse":
        ovality = self.ovality + change[3:] if len(change) > 3 else self.ovality
        return Ellipse(self.center + change[1:3], self.radius + change[0], ovality, self.unknowns)


class Line(NamedTuple):
    """A stretch of line. As an image is shown, its normal points to the right of its direction."""

    middle: Floats
    angle: float
    length: float
    depth: float = math.inf
    unknowns: int = 2

    @property
    def direction(self) -> Floats:
        return np.array([math.sin(self.angle), math.cos(self.angle)])

    def points(self, shares: Floats) -> Floats:
        return np.asarray(self.middle + (shares[..., None] - 0.5) * self.length * self.direction)

    def normals(self, shares: Floats) -> Floats:
        return np.broadcast_to(self.direction[::-1] * (1, -1), (*shares.shape, 2))

    def curvatures(self, shares: Floats) -> Floats:
        return np.zeros_like(shares)

    def locate(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the shares and offsets of points."""
        local = points - self.middle
        shares = local @ self.direction / self.length + 0.5
        return shares, _dot(local, self.normals(shares))

    def jacobian(self, shares: Floats) -> Floats:
        """Return how the line moves along its normal with a shift, a slope, and a bow."""
        return np.column_stack([shares**0, (shares - 0.5) * self.length, (shares - 0.5) ** 2])

    def moved(self, change: Floats) -> "Line":
        middle = self.middle + change[0] * self.normals(np.zeros(()))
        return Line(middle, self.angle + math.atan(change[1]), self.length)


Shape = Ellipse | Line


def even_shares(count: int) -> Floats:
    """Return the middles of `count` equal sectors."""
    return (np.arange(count) + 0.5) / count


def beside(shape: Shape, shares: Floats, offsets: Floats) -> Floats:
    """Return the points at `offsets` from a shape, which broadcast against `shares`."""
    return np.asarray(shape.points(shares) + offsets[..., None] * shape.normals(shares))


def _heading(shares: Floats) -> Floats:
    return np.stack([np.sin(2 * np.pi * shares), np.cos(2 * np.pi * shares)], axis=-1)


def _dot(first: Floats, second: Floats) -> Floats:
    return np.asarray(first[..., 0] * second[..., 0] + first[..., 1] * second[..., 1])


class Votes(NamedTuple):
    """Where the edge may be in each of a shape's even sectors."""

    offsets: Floats  # Sectors × candidates.
    weights: Floats  # From 0, for no candidate, to 1.
    variances: Floats  # Of each sector's offsets.


class Consensus(NamedTuple):
    """The outline that explains the votes best."""

    offsets: Floats  # From the shape, in each sector.
    inliers: Mask
    unknowns: int
    support: float  # In sectors that agree fully.


def find_consensus(
    shape: Shape, votes: Votes, reach: float, roughnesses: Floats
) -> Consensus | None:
    """Return the likeliest outline within `reach` of a shape, if there is one (MLESAC).

    A point lies on the outline, with a normal error, or else anywhere within reach. Each unknown
    costs the likelihood of one point, so a circle beats an oval unless the oval explains more, and
    likewise a line beats a bow. One score thus tells burrs from a rough or an oval outline.
    Of outlines with like support, the nearest wins.
    """
    full, voting = shape.jacobian(even_shares(len(votes.offsets))), votes.weights.max(axis=1) > 0
    offsets, weights = votes.offsets[voting].T.copy(), votes.weights[voting].T.copy()
    variances = votes.variances[voting] + roughnesses[:, None]
    worth = np.log(_ODDS * 2 * reach / np.sqrt(2 * np.pi * variances)).clip(ROUNDOFF)
    count, rng, best, found = offsets.shape[1], np.random.default_rng(0), 0.0, None

    def judge(changes: Floats) -> tuple[Floats, Floats]:
        """Return scores (changes × roughnesses), and gains (… × candidates × sectors)."""
        outlines = changes @ full[:, : changes.shape[1]].T
        squares = (offsets - outlines[:, None, None, voting]) ** 2
        gains = np.maximum(worth[:, None] - squares / (2 * variances[:, None]), 0) * weights
        scores = gains.max(axis=2).sum(axis=2) - changes.shape[1] * usual
        # A tiny circle would fit any speck, so a shape keeps a fifth of its size.
        moves = np.abs(outlines)
        allowed = (moves.max(axis=1) <= reach) & (changes[:, 0] > -0.8 * shape.depth)
        return scores.clip(0) * (allowed * np.exp(-moves.mean(axis=1) / reach))[:, None], gains

    for unknowns in sorted({shape.unknowns, full.shape[1]}):
        if count <= unknowns:
            break
        jacobian, usual = full[voting, :unknowns], np.median(worth, axis=1)
        trials = _TRIALS // len(roughnesses) * unknowns // 5
        sets = rng.choice(weights.size, (trials, unknowns), p=weights.ravel() / weights.sum())
        changes = _solve(jacobian[sets % count], offsets.ravel()[sets])
        for _ in range(3):
            scores, gains = judge(changes)
            top = np.argsort(-scores.max(axis=1))[:_REFITTED]
            rough = scores[top].argmax(axis=1)
            targets = offsets[gains[top, rough].argmax(axis=1), np.arange(count)]
            roots = np.sqrt(gains[top, rough].max(axis=1) / (worth * variances)[rough])
            changes = _solve(jacobian * roots[..., None], targets * roots)
        scores, gains = judge(changes)
        k, rough = np.unravel_index(scores.argmax(), scores.shape)
        if scores[k, rough] > best:
            best, inliers = scores[k, rough], voting.copy()
            inliers[voting] = gains[k, rough].any(axis=0)
            outline = full[:, :unknowns] @ changes[k]
            found = Consensus(outline, inliers, unknowns, best / usual[rough] + unknowns)
    return found


def _solve(systems: Floats, targets: Floats) -> Floats:
    """Solve a stack of least-squares problems. What the points leave open stays at 0."""
    normal = systems.swapaxes(1, 2) @ systems
    diagonal = np.arange(normal.shape[1])
    normal[:, diagonal, diagonal] = normal[:, diagonal, diagonal] * (1 + ROUNDOFF) + TINY
    return np.asarray(np.linalg.solve(normal, systems.swapaxes(1, 2) @ targets[..., None])[..., 0])


def fit_points(shape: Shape, points: Floats, variances: Floats) -> tuple[Shape, Floats]:
    """Fit a shape to points in order along it, and return the covariance of its unknowns."""
    unknowns, roughness = shape.unknowns, 0.0
    freedom = max(len(points) - unknowns, 1)
    for _ in range(4):
        shares, offsets = shape.locate(points)
        jacobian, roots = shape.jacobian(shares)[:, :unknowns], (variances + roughness) ** -0.5
        solver = np.linalg.pinv(jacobian * roots[:, None]) * roots
        moved, residuals = shape.moved(solver @ offsets), offsets - jacobian @ solver @ offsets
        shape = moved if moved.depth > 0 else shape
        beyond = beyond_chance(residuals**2 * len(points) / freedom, variances, freedom)
        roughness = max(float(np.average(beyond, weights=(roots / roots.max()) ** 4)), 0.0)
    # A wavy edge has fewer independent points than sectors. As a first-order autoregression with
    # correlation ρ, its variance counts (1 + ρ)/(1 − ρ) times. The limit on ρ leaves about as many
    # independent points as unknowns.
    scaled = residuals * roots
    rho = np.clip(
        scaled[1:] @ scaled[:-1] / (scaled @ scaled + TINY), 0, 1 / (1 + 2 * unknowns / freedom)
    )
    return shape, solver * (variances + roughness * (1 + rho) / (1 - rho)) @ solver.T
