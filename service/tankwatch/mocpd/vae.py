"""The VAE measure's encoder in NumPy. Only training needs TensorFlow.

The authors train a sigmoid output with cross-entropy on unscaled litres. For a logit z and a value x that loss is
softplus(z) - x z. Idle variances have a negative mean, which no sigmoid can reach, so every logit runs far below zero.
There the loss is -x z alone, and a window's loss is the decoder's depth times the window's sum. That rewards a latent
that follows the window's mean, which is why the model finds shifts. With values inside 0..1 the pull is gone, and the
one latent follows an arbitrary direction. So any input is first moved to the mean and spread of idle litres.
"""

from importlib.util import find_spec

import numpy as np

from tankwatch.packing import Array

_MEAN_L = -0.25  # L; tuned; the mean that the VAE's input is moved to. It must be below 0
_DEVIATION_L = 0.25  # L; paper; and its deviation, that of the authors' plotted tank
_KEEN_ENOUGH = 0.8  # share; tuned; of the mean's own sensitivity, below which a training is blind
_TRAININGS = 4  # trainings; judged; at most, for one memory


def require_tensorflow() -> None:
    if find_spec("tensorflow") is None or find_spec("keras") is None:
        raise ImportError("the measure 'vae' needs TensorFlow: in the Tankwatch checkout, run pip install '.[vae]'")


def train_encoder(windows: Array, generator: np.random.Generator) -> list[Array]:
    """Train again if the encoder comes out blind to a shift, and keep the keenest."""
    from tankwatch.mocpd.vae_training import trainer_for

    # Halved first, so that the sums stay finite for any finite input.
    size = float(np.abs(windows / 2).max()) or 1.0
    unit = windows / 2 / size
    centre, deviation = float(unit.mean()), max(float(unit.std()), 1e-9)
    scale = _DEVIATION_L / deviation
    litres = (unit - centre) * scale + _MEAN_L
    best: tuple[float, list[Array]] | None = None
    for _ in range(_TRAININGS):
        trained = trainer_for(windows.shape[1], variational=True).train(litres, generator)
        weights = [np.nan_to_num(part.astype(float), posinf=0.0, neginf=0.0) for part in trained[:4]]
        keenness = _keenness(weights, litres)
        if best is None or keenness > best[0]:
            best = (keenness, weights)
        if keenness > _KEEN_ENOUGH:
            break
    assert best is not None
    # The scaling is folded into the first layer.
    kernel, bias, mean_kernel, mean_bias = best[1]
    bias = bias + (_MEAN_L - centre * scale) * kernel.sum(axis=0)
    return [kernel * (scale / 2 / max(size, 1e-150)), bias, mean_kernel, mean_bias]


def _keenness(weights: list[Array], windows: Array) -> float:
    """How far a shift either way moves the latent, against its own scatter, as a share of what the mean would do."""
    shift, latents = _DEVIATION_L, latent_means(weights, windows)
    moved = min(abs(float(np.median(latent_means(weights, windows + sign * shift) - latents))) for sign in (-1, 1))
    return moved / shift * float(windows.mean(axis=1).std() + 1e-9) / (float(latents.std()) + 1e-9 * moved + 1e-30)


def elu(values: Array) -> Array:
    return np.where(values > 0, values, np.expm1(np.minimum(values, 0)))


def latent_means(weights: list[Array], windows: Array) -> Array:
    hidden_kernel, hidden_bias, mean_kernel, mean_bias = weights
    means: Array = (elu(windows @ hidden_kernel + hidden_bias) @ mean_kernel + mean_bias)[..., 0]
    return means
