"""Trains the paper's autoencoder with Keras."""

import math
from functools import lru_cache
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from tankwatch.packing import Array

HIDDEN_UNITS = 4
EPOCHS = 100
LEARNING_RATE = 0.01
DROPOUT = 0.5
BATCH = 64
_HELD_OUT_SHARE = 0.2
_PATIENCE_EPOCHS = 10
_LOG_VARIANCE_LIMIT = 20.0


class Trainer:
    """One network and one traced graph, reused for every tank: TensorFlow never frees the graphs it traces.

    The variational form is trained as the paper's authors do: cross-entropy on a sigmoid, dropout, batches and early
    stopping. The plain form, for the AE baseline, has squared error on all windows at once.

    Weights and noise come from the caller's generator, so a result depends on nothing trained before it.
    """

    def __init__(self, width: int, variational: bool) -> None:
        self._variational = variational
        shapes = [(width, HIDDEN_UNITS), (HIDDEN_UNITS, 1), (HIDDEN_UNITS, 1), (1, HIDDEN_UNITS), (HIDDEN_UNITS, width)]
        self._layers = []
        for (inputs, units), activation in zip(shapes, ("elu", None, None, "elu", None), strict=True):
            layer = keras.layers.Dense(units, activation=activation, kernel_initializer="zeros")
            layer.build((None, inputs))
            self._layers.append(layer)
        self._variables = [variable for layer in self._layers for variable in layer.trainable_variables]
        self._optimizer = keras.optimizers.RMSprop(LEARNING_RATE)
        self._optimizer.build(self._variables)
        self._fresh_optimizer = [variable.numpy() for variable in self._optimizer.variables]
        per_step = [tf.TensorSpec((None, None, units)) for units in (width, 1, HIDDEN_UNITS, HIDDEN_UNITS)]
        self._fit = tf.function(
            self._run_steps, input_signature=[*per_step, tf.TensorSpec((None, width))], autograph=False
        )

    def train(self, windows: Array, generator: np.random.Generator) -> list[Array]:
        """Return kernel and bias of each layer: hidden, latent mean, latent log variance, hidden, output."""
        for layer in self._layers:
            limit = math.sqrt(6 / sum(layer.kernel.shape))
            layer.set_weights([generator.uniform(-limit, limit, layer.kernel.shape), np.zeros(layer.units)])
        for variable, value in zip(self._optimizer.variables, self._fresh_optimizer, strict=True):
            variable.assign(value)
        held_out, batches = windows, np.tile(windows, (EPOCHS, 1, 1))
        if self._variational:
            held = int(_HELD_OUT_SHARE * len(windows))
            taught = windows[: len(windows) - held]
            held_out, size = windows[len(taught) :] if held else windows, min(BATCH, len(taught))
            order = generator.permuted(np.tile(np.arange(len(taught)), (EPOCHS, 1)), axis=1)
            batches = taught[order[:, : len(taught) // size * size].reshape(-1, size)]
        shape = batches.shape[:2]
        noise = generator.standard_normal((*shape, 1)) * self._variational
        dropout = DROPOUT * self._variational
        masks = (generator.random((2, *shape, HIDDEN_UNITS)) >= dropout) / (1 - dropout)
        self._fit(*(part.astype(np.float32) for part in (batches, noise, *masks, held_out)))
        return [variable.numpy() for variable in self._variables]

    def _run_steps(self, batches: Any, noise: Any, first_masks: Any, second_masks: Any, held_out: Any) -> None:
        steps = tf.shape(batches)[0]
        patience = steps // EPOCHS * _PATIENCE_EPOCHS if self._variational else steps

        def step(index: Any, best: Any, best_at: Any) -> list[Any]:
            with tf.GradientTape() as tape:
                loss = self._loss(batches[index], noise[index], first_masks[index], second_masks[index])
            self._optimizer.apply(tape.gradient(loss, self._variables), self._variables)
            checked = self._loss(held_out, 0.0, 1.0, 1.0) if self._variational else loss
            return [index + 1, tf.minimum(checked, best), tf.where(checked < best, index, best_at)]

        def goes_on(index: Any, _: Any, best_at: Any) -> Any:
            return (index < steps) & (index - best_at <= patience)

        tf.while_loop(goes_on, step, [tf.constant(0), tf.constant(math.inf), tf.constant(0)], parallel_iterations=1)

    def _loss(self, windows: Any, noise: Any, first_mask: Any, second_mask: Any) -> Any:
        encode, to_mean, to_log_variance, decode, output = self._layers
        hidden = encode(windows) * first_mask
        mean = to_mean(hidden)
        log_variance = tf.clip_by_value(to_log_variance(hidden), -_LOG_VARIANCE_LIMIT, _LOG_VARIANCE_LIMIT)
        rebuilt = output(decode(mean + tf.exp(0.5 * log_variance) * noise) * second_mask)
        if not self._variational:
            return tf.reduce_mean(tf.reduce_sum(tf.square(rebuilt - windows), axis=1))
        cross_entropy = tf.reduce_sum(tf.nn.softplus(rebuilt) - windows * rebuilt, axis=1, keepdims=True)
        return tf.reduce_mean(cross_entropy + 0.5 * (tf.square(mean) + tf.exp(log_variance) - log_variance - 1))


@lru_cache(maxsize=16)
def trainer_for(width: int, variational: bool) -> Trainer:
    return Trainer(width, variational)
