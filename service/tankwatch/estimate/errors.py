"""The covariance of a run of spans' errors, and how its sizes are learnt from the spans themselves.

    C = fixed + sum of size[j] K[j] + diag(extra)

Each size follows MacKay's update, with a = C⁻¹ residuals:

    size[j] <- (size[j]² a' K[j] a + weight first[j]) / (size[j] trace(C⁻¹ K[j]) + weight)

A span's miss is its residual less what all the other spans predict of it. A span that misses widely gets extra
variance, so one bad day proves nothing. So does a span whose neighbours miss widely, so trust is lost at once.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from tankwatch import tuning
from tankwatch.packing import Array


class Errors(NamedTuple):
    """`kernels` holds one matrix for each size that is learnt, and `first` the variances that learning starts from."""

    fixed: Array
    kernels: Array
    first: Array

    def covariance(self, sizes: Array) -> Array:
        return np.asarray(self.fixed + (sizes @ self.kernels.reshape(len(sizes), -1)).reshape(self.fixed.shape))

    def learn(self, sizes: Array, precision: Array, scaled: Array, outliers: int) -> Array:
        """The first size is the plain scatter. Outliers raise it once they are half of the spans."""
        shown = sizes**2 * (self.kernels @ scaled @ scaled)
        weight = sizes * (self.kernels.reshape(len(sizes), -1) @ precision.ravel())
        shown[0] += 2 * outliers * sizes[0]
        weight[0] += outliers
        learnt = (shown + tuning.FIRST_WEIGHT * self.first) / (np.maximum(weight, 0) + tuning.FIRST_WEIGHT)
        return np.asarray(np.minimum(learnt, tuning.MOST_GROWTH * sizes))


def whitening(covariance: Array, extra: Array | float = 0.0) -> Array:
    """W, where W' W is the inverse of the covariance with `extra` on its diagonal. It overwrites the covariance."""
    # The last terms keep the matrix invertible whatever the data.
    covariance.flat[:: len(covariance) + 1] += extra + 1e-12 * covariance.diagonal().max() + 1e-6
    lower = lapack.dpotrf(covariance.T, lower=True, overwrite_a=True)[0]
    return np.asarray(lapack.dtrtri(lower, lower=True, overwrite_c=True)[0])


def extra_variances(misses: Array, usual: Array) -> Array:
    """`usual` is the variance that each miss should have."""
    ratios = misses * misses / usual
    # The second smallest of the four nearest, so that a few bad days do not spoil their neighbours.
    nearby = np.sort(ratios[_neighbours(len(ratios))], axis=0)[1]
    return np.asarray(usual * np.maximum(np.maximum(ratios, nearby) / tuning.OUTLIER_SIGMAS**2 - 1, 0))


@cache
def _neighbours(count: int) -> Array:
    """Mirrored at the two ends."""
    return np.asarray(
        count - 1 - np.abs(count - 1 - np.abs(np.arange(count) + np.array([[-2], [-1], [1], [2]]))) % count
    )
