"""Each parameter of `RVAEEnhancer` in one place: its default, rule, meaning, preset values and flag.

The constructor, its docstring, the checks, the presets and the command line are all made from this.
The upper limits keep the settings in a stranger's model file from exhausting the memory.
"""

import os
from dataclasses import dataclass, field
from math import inf
from typing import TYPE_CHECKING, Any

import numpy as np

from keras_rvae.parameters import rules
from keras_rvae.parameters.rules import SWITCH, Rule, number, one_of, optional, pair_of

if TYPE_CHECKING:
    from keras_rvae import EStep, NoiseModel, SpeechVAE

LONGEST_BLOCK_SECONDS = 120
MODEL_NAMES = ("ffnn", "rnn", "brnn")
ALGORITHM_NAMES = ("vem", "peem", "mcem", "svi", "langevin")


def parameter(default: Any, rule: Rule, meaning: str, **others: Any) -> Any:
    """`others` may hold its command-line `flag`, and its value in the presets `paper`, `fast` and `instant`.

    A `paper` value may be a function of the model and the algorithm.
    """
    return field(default=default, metadata={"rule": rule, "meaning": meaning, **others})


def _if_ffnn(value: int, otherwise: int) -> Any:
    return lambda model, algorithm: value if model == "ffnn" else otherwise


@dataclass(repr=False, eq=False)
class Core:
    """The method"""

    model: "str | type[SpeechVAE]" = parameter(
        "rnn", one_of(*MODEL_NAMES), "The prior. It may also be a subclass of `SpeechVAE`.", flag="--model"
    )
    algorithm: "str | EStep | None" = parameter(
        "vem",
        one_of(*ALGORITHM_NAMES),
        "The E-step. It may also be an `EStep`. 'mcem' needs the model 'ffnn'. None runs no prior and no EM.",
        instant=None,
        fast="svi",
        flag="--algorithm",
    )


@dataclass(repr=False, eq=False, kw_only=True)
class Everyday:
    """Everyday use"""

    weights: str | os.PathLike[str] | None = parameter(
        None,
        rules.CHECKED_ELSEWHERE,
        "'librispeech', 'librispeech-paper' or the path of a model file: trained networks, which need no `fit`.",
    )
    guide: bool = parameter(
        True,
        SWITCH,
        "Let a small mask network give EM its start. False leaves the prior and NMF alone, and trains no guide.",
        paper=False,
        flag="--no-guide",
    )
    noise_model: "NoiseModel | None" = parameter(
        None, rules.CHECKED_ELSEWHERE, "A `NoiseModel` of your own, in the place of the paper's NMF."
    )
    repair: bool = parameter(
        True,
        SWITCH,
        "First fill clipping, clicks and drop-outs with the speech that the prior finds most probable.",
        paper=False,
        flag="--no-repair",
    )
    dereverb: float = parameter(
        1.0,
        number(0, 1),
        "How much of a room's late reverberation goes: from 0, which keeps the room, to 1.",
        flag="--dereverb",
    )
    music: str = parameter(
        "keep",
        one_of("keep", "remove"),
        "What becomes of music that plays alone, and of songs. Music under speech is always turned down.",
        paper="remove",
        flag="--music",
    )
    channels: str = parameter(
        "auto",
        one_of("auto", "joint", "separate"),
        "Whether the channels are one scene and help each other. By default they are in a file, and not in an array.",
        flag="--channels",
    )
    max_attenuation_db: float | None = parameter(
        None, optional(number(0, inf)), "The most that any bin is turned down, in dB.", flag="--max-attenuation"
    )
    sample_rate: int = parameter(16_000, rules.CHECKED_ELSEWHERE, "The rate of bare waveforms.")
    random_state: int | np.random.RandomState | None = parameter(
        0,
        rules.SEED,
        "Seeds the random draws. A recording then gives the same result alone or in a list.",
        flag="--seed",
    )
    n_jobs: int | None = parameter(
        None, rules.WORKERS, "Worker processes for lists and folders. By default, one with threads.", flag="--jobs"
    )
    verbose: int = parameter(0, rules.LEVEL, "Show progress.")


@dataclass(repr=False, eq=False, kw_only=True)
class TrainingSettings:
    """Training"""

    max_epochs: int = parameter(
        100, number(1, inf, whole=True), "The most epochs for each network.", paper=500, flag="--epochs"
    )
    max_minutes: float | None = parameter(
        None,
        optional(number(1e-6, 1e9)),
        "The most minutes for this run: reading the corpus and training both networks.",
        flag="--minutes",
    )
    warm_start: bool = parameter(
        False, SWITCH, "Train on from the last fit or from `weights`. Otherwise `fit` keeps `weights` as they are."
    )
    guide_share: float = parameter(
        0.65,
        number(0, 1),
        "The guide's share of the minutes. At 0 only the prior learns; at 1 only the guide, beside a bundled prior.",
        flag="--guide-share",
    )
    patience: int = parameter(
        20, number(1, inf, whole=True), "A network stops after this many epochs without a better validation loss."
    )
    validation_fraction: float = parameter(
        0.05, number(1e-6, 0.9), "The share of the clips held out when `fit` gets no `validation`."
    )
    learning_rate: float | None = parameter(
        None,
        optional(number(1e-12, 1e30)),
        "The peak rate. By default it suits the optimizer, and is a tenth of that in a warm start.",
        paper=1e-3,
        flag="--learning-rate",
    )
    optimizer: str = parameter(
        "soap",
        one_of("soap", "adam"),
        "For the prior: SOAP with warm-up and decay, or the paper's Adam at a constant rate.",
        paper="adam",
        flag="--optimizer",
    )
    weight_decay: float = parameter(
        0.15,
        number(0, 100),
        "SOAP's, for the prior. Small weights keep the decoder smooth, which the E-step's descent needs.",
        flag="--weight-decay",
    )
    batch_size: int = parameter(
        50,
        number(1, 65_536, whole=True),
        "The sequences in each batch of the prior.",
        paper=_if_ffnn(128, 32),
        flag="--batch-size",
    )
    sequence_length: int = parameter(
        50, number(1, 1000, whole=True), "The frames in each of them.", paper=_if_ffnn(1, 50)
    )
    augment: bool = parameter(True, SWITCH, "Give each of them a random speed, colour and gain.", paper=False)
    encoder_noise: bool = parameter(
        True,
        SWITCH,
        "Add made-up noise and damage to what the encoder sees in training. The decoder's target stays clean.",
        paper=False,
        flag="--no-encoder-noise",
    )


@dataclass(repr=False, eq=False, kw_only=True)
class Architecture:
    """The prior's architecture and loss"""

    latent_dim: int = parameter(32, number(1, 4096, whole=True), "L, the size of each frame's z.", paper=16)
    hidden_units: int = parameter(128, number(1, 4096, whole=True), "The width of every hidden layer.")
    log_input: bool = parameter(True, SWITCH, "Feed the encoder the log-power, and not the power.", paper=False)
    decoder_skip: bool = parameter(True, SWITCH, "Let the decoder's output layer see z as well.", paper=False)
    normalization: str = parameter(
        "speech", one_of("speech", "peak"), "Set the level by the loud frames, or by the waveform's peak.", paper="peak"
    )
    tuned_loss: bool = parameter(True, SWITCH, "Weigh the Itakura-Saito term by what is heard.", paper=False)
    training_kl_weight: float = parameter(
        4.0, number(0, 1e6), "The weight of the KL term when a new prior is trained.", paper=1.0
    )


@dataclass(repr=False, eq=False, kw_only=True)
class InferenceSettings:
    """Enhancement"""

    n_iter: int | None = parameter(
        None,
        optional(number(0, 100_000, whole=True)),
        "The EM iterations. By default 10 from a guide's start and 50 with no guide; with 'svi', 3 and 25.",
        paper=lambda model, algorithm: 100 if algorithm == "mcem" else 500,
        flag="--iterations",
    )
    protect_weak_prior: bool = parameter(
        True,
        SWITCH,
        "Trust a prior less if it explains clean speech poorly, so that a short training does no harm.",
        paper=False,
    )
    nmf_rank: int = parameter(8, number(1, 513, whole=True), "K, the number of spectral patterns in the noise model.")
    kl_weight: float = parameter(
        4.0,
        number(0, 1e6),
        "The weight of the KL term. More removes more noise, and in the end speech too.",
        paper=1.0,
        fast=5.0,
    )
    step_size: float | None = parameter(
        None,
        optional(number(0, 1e3)),
        "The E-step's step, or the proposal's deviation in MCEM. By default it suits the algorithm and the prior.",
        paper=lambda model, algorithm: 1e-2 if algorithm == "peem" else None,  # VEM's is 1e-2 on a published prior
        flag="--step-size",
    )
    step_decay: float | None = parameter(
        30.0,
        optional(number(1, 1e9)),
        "After this many Adam steps the step size has halved, and it goes on falling. None keeps it constant.",
        paper=None,
        fast=18.0,
    )
    gradient_steps: int = parameter(1, number(1, 1000, whole=True), "Steps in each E-step.", paper=_if_ffnn(10, 1))
    adam_betas: tuple[float, float] = parameter(
        (0.6, 0.99), pair_of(number(0, 0.99999)), "Adam's decay rates in the E-step.", paper=(0.9, 0.999)
    )
    noise_start: str = parameter(
        "floor",
        one_of("floor", "random"),
        "Start the noise model at the recording's steady floor, or uniformly at random.",
        paper="random",
    )
    skip_empty_bands: bool = parameter(
        True,
        SWITCH,
        "Leave out of the fit the bands that a recording does not reach, as in a telephone call.",
        paper=False,
    )
    tuned_m_step: bool = parameter(
        True, SWITCH, "Take longer M-steps, and learn the noise's spectra mostly in the speech's pauses.", paper=False
    )
    update_gain: bool = parameter(False, SWITCH, "Learn the gain g of each frame, or hold it at 1.", paper=True)
    fresh_draws: bool = parameter(False, SWITCH, "Draw z anew for the M-step, or reuse the E-step's.", paper=True)
    mask_smoothing: float = parameter(
        0.8, number(0, 1), "The weight of earlier iterations in the mask; 0 keeps the last alone.", paper=0.0, fast=0.7
    )
    noise_margin_db: float = parameter(
        6.0, number(-30, 30), "The mask takes the noise to be this much louder than it was fitted.", paper=0.0, fast=1.5
    )
    mask_exponent: float = parameter(
        0.7,
        number(0.1, 10),
        "The mask is raised to this power. Under 1, faint speech is turned down less.",
        paper=1.0,
        fast=1.0,
    )
    block_seconds: float = parameter(
        4.16, number(0.5, LONGEST_BLOCK_SECONDS), "The length of audio that shares one noise model.", paper=60.0
    )
    piece_frames: int | None = parameter(
        52,
        optional(number(2, 7500, whole=True)),
        "The prior sees a block as a batch of pieces of this length, or with None as one sequence.",
        paper=None,
    )


GROUPS = (Core, Everyday, TrainingSettings, InferenceSettings, Architecture)


@dataclass(repr=False, eq=False)
class Parameters(Architecture, InferenceSettings, TrainingSettings, Everyday, Core):
    """All of them, with the constructor that scikit-learn asks for: it only stores."""
