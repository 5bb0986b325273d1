"""The EM loop, whole, as one function of tensors."""

from typing import Any

from keras_rvae.backend import tf
from keras_rvae.rvae.estep import EStep, Problem, next_seed
from keras_rvae.rvae.nmf import Factors
from keras_rvae.rvae.noise import Mixture, NoiseModel


def run_em(
    problem: Problem,
    estep: EStep,
    noise_model: NoiseModel,
    seed: tf.Tensor,
    *,
    n_iter: tf.Tensor,
    capacity: int,
    update_gain: bool,
    mask_smoothing: tf.Tensor,
    noise_margin: tf.Tensor,
    detailed: bool = False,
) -> dict[str, tf.Tensor]:
    """The "mask", and the "objective": the negative free energy per frame, in the first `n_iter` of `capacity` entries.

    If `detailed`, the model's quantities as well, under the names of `Inference`.
    """

    def mixture_of(parameters: Any) -> Mixture:
        return Mixture(noise_model, parameters[0], parameters[1], problem.known_noise)

    def iterate(index: tf.Tensor, state: Any, parameters: Any, mask: tf.Tensor, objective: tf.Tensor) -> Any:
        state, speech, prior_cost = estep.step(problem, state, mixture_of(parameters), next_seed(seed, index))
        mixture = mixture_of(parameters).updated(problem, speech, gain=update_gain)
        cost = tf.reduce_mean(problem.misfit(speech, mixture), axis=0) + problem.kl_weight * prior_cost
        per_frame = tf.reduce_sum(cost * problem.valid) / tf.reduce_sum(problem.valid)
        share = tf.maximum(1 - mask_smoothing, 1 / tf.cast(index + 1, tf.float32))
        mask += share * (mixture.mask(speech, noise_margin) - mask)
        objective = tf.where(tf.range(capacity) == index, per_frame, objective)
        return index + 1, state, (mixture.state, mixture.g), mask, objective

    parameters = (noise_model.start(problem), tf.ones_like(problem.valid)[..., None])
    if capacity:
        start = (0, estep.start(problem), parameters, tf.zeros_like(problem.power), tf.zeros(capacity))
        ended = tf.while_loop(lambda index, *_: index < n_iter, iterate, start, parallel_iterations=1)
        _, state, parameters, mask, objective = ended
    else:
        speech = problem.speech_variance(problem.encode().mean)[None]
        mask, objective = mixture_of(parameters).mask(speech, noise_margin), tf.zeros(0)
    results = {"mask": mask, "objective": objective}
    if detailed:
        z, (noise, g) = estep.latent(problem, state) if capacity else problem.encode().mean, parameters
        results |= {"z": z, "speech_variance": problem.speech_variance(z), "gain": g}
        results |= {"noise_variance": noise_model.variance(noise) + problem.known_noise}
        results |= noise._asdict() if isinstance(noise, Factors) else {}
    return results
