"""The EM loop, whole, as one function of tensors."""

from typing import Any

from keras_rvae.backend import tf
from keras_rvae.rvae.estep import EStep, Problem, next_seed
from keras_rvae.rvae.nmf import NoiseModel, m_step


def run_em(
    problem: Problem,
    estep: EStep,
    noise_model: NoiseModel,
    seed: tf.Tensor,
    *,
    n_iter: tf.Tensor,
    capacity: int,
    update_gain: bool,
    tuned_m_step: bool,
    mask_smoothing: tf.Tensor,
    noise_margin: tf.Tensor,
) -> tuple[tf.Tensor, tf.Tensor]:
    """The mask, and the negative free energy per frame in the first `n_iter` of `capacity` entries."""
    counted = problem.valid[..., None] * problem.bin_weights

    def iterate(index: tf.Tensor, state: Any, noise_model: NoiseModel, mask: tf.Tensor, objective: tf.Tensor) -> Any:
        state, speech, prior_cost = estep.step(problem, state, noise_model, next_seed(seed, index))
        noise_model = m_step(noise_model, problem.power, speech, counted, gain=update_gain, tuned=tuned_m_step)
        cost = tf.reduce_mean(problem.misfit(speech, noise_model), axis=0) + problem.kl_weight * prior_cost
        per_frame = tf.reduce_sum(cost * problem.valid) / tf.reduce_sum(problem.valid)
        share = tf.maximum(1 - mask_smoothing, 1 / tf.cast(index + 1, tf.float32))
        mask += share * (noise_model.mask(speech, noise_margin) - mask)
        return index + 1, state, noise_model, mask, tf.where(tf.range(capacity) == index, per_frame, objective)

    if not capacity:
        return noise_model.mask(problem.speech_variance(problem.encode().mean)[None], noise_margin), tf.zeros(0)
    start = (0, estep.start(problem), noise_model, tf.zeros_like(problem.power), tf.zeros(capacity))
    *_, mask, objective = tf.while_loop(lambda index, *_: index < n_iter, iterate, start, parallel_iterations=1)
    return mask, objective
