"""`RVAEEnhancer`: the parameters, and the orchestration of training and enhancement."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.exceptions import NotFittedError
from sklearn.utils import Tags, check_random_state

from keras_rvae import batch, presets, priors
from keras_rvae.audio.gate import as_items
from keras_rvae.audio.read import StrPath
from keras_rvae.enhancement import Enhancement
from keras_rvae.file_jobs import Outcome, plan_jobs
from keras_rvae.inference import EStep, estep_for
from keras_rvae.models import SpeechVAE
from keras_rvae.models.snapshot import PriorSnapshot
from keras_rvae.separation import Separation
from keras_rvae.settings import ARCHITECTURE, InferenceSettings, TrainingSettings, check_values, plain, settings_from
from keras_rvae.storage.model_file import ModelFile, naming_the_file, read_model_file, write_model_file
from keras_rvae.training.clips import as_clips
from keras_rvae.training.fit import Training


class RVAEEnhancer(TransformerMixin, BaseEstimator, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Speech enhancement with a variational autoencoder of clean speech and an NMF model of the noise.

    `fit` learns the speech prior. `transform` fits the noise of each recording by EM and
    Wiener-filters it. The defaults are tuned; see `paper` and `fast` for the other presets.

    Parameters
    ----------
    model : {"rnn", "brnn", "ffnn"} or a subclass of `SpeechVAE`
        The prior.
    algorithm : {"vem", "peem", "svi", "mcem"} or an `EStep`
        The E-step. "mcem" needs ``model="ffnn"``.
    weights : None, "librispeech" or path
        A trained prior, which brings its own architecture and needs no `fit`.
    warm_start : bool
        Whether `fit` trains on from the last fit or from `weights`. Otherwise `fit` keeps `weights` as they are.
    latent_dim, hidden_units, log_input, decoder_skip, normalization, tuned_loss
        The prior's architecture and loss: see `SpeechVAE`.
    training_kl_weight : float
        The weight of the KL term when a new prior is trained.
    max_epochs : int
    max_minutes : float or None
        Training ends with whichever comes first. The minutes include reading the corpus.
    patience : int
        Training also ends after this many epochs without a better validation loss.
    batch_size, sequence_length : int
        A batch holds `batch_size` sequences of `sequence_length` frames.
    optimizer : {"soap", "adam"}
        SOAP with warm-up and decay, or the paper's Adam at a constant rate.
    learning_rate : float or None
        None picks a rate for the optimizer, and a lower one for a warm start.
    augment : bool
        Give each training sequence a random speed, colour and gain.
    encoder_noise : bool
        Add made-up noise to what the encoder sees in training. The decoder's target stays clean.
    validation_fraction : float
        The share of the clips held out when `fit` gets no `validation`.
    n_iter : int
        EM iterations.
    nmf_rank : int
        K, the number of spectral patterns in the noise model.
    kl_weight : float
        The weight of the KL term in enhancement. More removes more noise, and in the end speech too.
    step_size : float or None
        Adam's step in the E-step, or the proposal's deviation in MCEM. None picks one for the algorithm.
    step_decay : float or None
        After this many Adam steps the step size has halved, and it goes on falling. None keeps it constant.
    gradient_steps : int
        Adam steps in each E-step.
    adam_betas : (float, float)
        Adam's decay rates in the E-step.
    noise_start : {"floor", "random"}
        Start the noise model at the recording's steady floor, or uniformly at random as in the paper.
    tuned_m_step : bool
        Take longer steps in the M-step, and learn the noise's spectra mostly in the pauses of the speech.
    update_gain : bool
        Learn the paper's gain g of each frame, or hold it at 1.
    fresh_draws : bool
        Draw z anew for the M-step as in the paper, or reuse the E-step's draw.
    mask_smoothing : float
        The weight of the earlier iterations in the output mask; 0 keeps the last alone.
    noise_margin_db : float
        The output mask takes the noise to be this much louder than it was fitted.
    mask_exponent : float
        The output mask is raised to this power. Under 1, faint speech is turned down less.
    block_seconds : float
        The length of audio that shares one noise model.
    piece_frames : int or None
        The networks see a block as a batch of pieces of this length, or with None as one sequence.
    max_attenuation_db : float or None
        The most that any bin is turned down.
    sample_rate : int
        The rate of bare waveforms.
    random_state : int, RandomState or None
        With an integer, a recording gives the same result alone or anywhere in a list.
    n_jobs : int or None
        joblib workers for lists and folders. With None, one process spreads the work over threads.
    verbose : int
        Show progress.

    Attributes
    ----------
    prior_ : SpeechVAE
        The Keras model.
    history_ : dict of lists
        "loss", "fit" and "kl" of each epoch, and the same with "val_" in front.

    References
    ----------
    S. Leglaive, X. Alameda-Pineda, L. Girin and R. Horaud, "A Recurrent Variational Autoencoder
    for Speech Enhancement", ICASSP 2020.

    Examples
    --------
    >>> from keras_rvae import RVAEEnhancer, datasets
    >>> noisy = datasets.load_sample().noisy
    >>> RVAEEnhancer(weights="librispeech").transform(noisy).shape == noisy.shape
    True
    """

    def __init__(
        self,
        model: str | type[SpeechVAE] = "rnn",
        algorithm: str | EStep = "vem",
        *,
        weights: StrPath | None = None,
        warm_start: bool = False,
        latent_dim: int = 32,
        hidden_units: int = 128,
        log_input: bool = True,
        decoder_skip: bool = True,
        normalization: str = "speech",
        tuned_loss: bool = True,
        training_kl_weight: float = 4.0,
        max_epochs: int = 100,
        max_minutes: float | None = None,
        patience: int = 20,
        batch_size: int = 50,
        sequence_length: int = 50,
        optimizer: str = "soap",
        learning_rate: float | None = None,
        augment: bool = True,
        encoder_noise: bool = True,
        validation_fraction: float = 0.05,
        n_iter: int = 50,
        nmf_rank: int = 8,
        kl_weight: float = 4.0,
        step_size: float | None = None,
        step_decay: float | None = 30.0,
        gradient_steps: int = 1,
        adam_betas: tuple[float, float] = (0.6, 0.99),
        noise_start: str = "floor",
        tuned_m_step: bool = True,
        update_gain: bool = False,
        fresh_draws: bool = False,
        mask_smoothing: float = 0.8,
        noise_margin_db: float = 6.0,
        mask_exponent: float = 0.7,
        block_seconds: float = 4.16,
        piece_frames: int | None = 52,
        max_attenuation_db: float | None = None,
        sample_rate: int = 16_000,
        random_state: int | np.random.RandomState | None = 0,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.model = model
        self.algorithm = algorithm
        self.weights = weights
        self.warm_start = warm_start
        self.latent_dim = latent_dim
        self.hidden_units = hidden_units
        self.log_input = log_input
        self.decoder_skip = decoder_skip
        self.normalization = normalization
        self.tuned_loss = tuned_loss
        self.training_kl_weight = training_kl_weight
        self.max_epochs = max_epochs
        self.max_minutes = max_minutes
        self.patience = patience
        self.batch_size = batch_size
        self.sequence_length = sequence_length
        self.optimizer = optimizer
        self.learning_rate = learning_rate
        self.augment = augment
        self.encoder_noise = encoder_noise
        self.validation_fraction = validation_fraction
        self.n_iter = n_iter
        self.nmf_rank = nmf_rank
        self.kl_weight = kl_weight
        self.step_size = step_size
        self.step_decay = step_decay
        self.gradient_steps = gradient_steps
        self.adam_betas = adam_betas
        self.noise_start = noise_start
        self.tuned_m_step = tuned_m_step
        self.update_gain = update_gain
        self.fresh_draws = fresh_draws
        self.mask_smoothing = mask_smoothing
        self.noise_margin_db = noise_margin_db
        self.mask_exponent = mask_exponent
        self.block_seconds = block_seconds
        self.piece_frames = piece_frames
        self.max_attenuation_db = max_attenuation_db
        self.sample_rate = sample_rate
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    @classmethod
    def paper(cls, model: str | type[SpeechVAE] = "rnn", algorithm: str | EStep = "vem", **overrides: Any) -> Self:
        """An enhancer with every setting as published, but for `overrides`."""
        return cls(model, algorithm, **presets.paper(model, algorithm) | overrides)

    @classmethod
    def fast(cls, model: str | type[SpeechVAE] = "rnn", **overrides: Any) -> Self:
        """An enhancer with the quickest good settings, but for `overrides`."""
        return cls(model, **presets.FAST | overrides)

    def fit(
        self,
        X: Any = None,
        y: Any = None,
        *,
        validation: Any = None,
        callbacks: Sequence[Any] | None = None,
        checkpoint: StrPath | None = None,
        resume: bool = False,
    ) -> Self:
        """Learn the prior from clean speech, or with `weights` and no `warm_start` only load it.

        Parameters
        ----------
        X : a folder, a path, a waveform, or a list of them
            Clean speech.
        y : the same, optional
            If `y` is audio, as in ``GridSearchCV(...).fit(noisy, clean)``, the prior learns from
            `y`. Labels are ignored.
        validation : the same, optional
            Clean speech for early stopping.
        callbacks : list of Keras callbacks
        checkpoint : path, optional
            Written after each epoch.
        resume : bool
            Go on from `checkpoint` if it exists.

        Raises
        ------
        FloatingPointError
            If the loss turns non-finite. The enhancer keeps the weights of its best epoch.
        """
        parameters = self._checked_parameters()
        if self.weights is not None and not self.warm_start:
            content = priors.pretrained(self._prior_parameters(), _DEFAULT_PRIOR)
            return self._adopt(content.prior.restore(), content.history)
        if resume and checkpoint is None:
            raise ValueError("resume=True needs the path of a checkpoint")
        clips = as_clips(X, y, self.sample_rate)
        held_out = None if validation is None else as_clips(validation, None, self.sample_rate)
        seed, warm = self._seed(), self.warm_start and self.__sklearn_is_fitted__()
        training = Training(
            self._trained().prior.restore() if warm else priors.untrained(parameters, seed),
            settings_from(TrainingSettings, parameters | {"warm_start": warm}),
            seed,
            verbose=bool(self.verbose),
            callbacks=callbacks or (),
            checkpoint=checkpoint,
            parameters=self._storable_parameters(),
        )
        try:
            training.run(clips, held_out, resume=resume)
        finally:
            if training.record.epochs:
                self._adopt(training.model, training.record.history)
        return self

    def transform(self, X: Any, *, sample_rate: int | None = None) -> Any:
        """The speech in `X`, in the shape, dtype and scale of `X`.

        Parameters
        ----------
        X : a waveform, a complex STFT (513, frames), a path, or a list of them
            Time is a waveform's last axis, unless that has at most 8 entries and the first has
            more. Each channel is enhanced by itself. A path gives what `soundfile.read` would.
        sample_rate : int, optional
            Overrides the parameter.
        """
        return self._map(Enhancement.speech, X, sample_rate)

    def separate(self, X: Any, *, sample_rate: int | None = None) -> Any:
        """Like `transform`, but each recording gives a `Separation`: speech, noise, mask and objective."""
        return self._map(Enhancement.separate, X, sample_rate)

    def score(self, X: Any, y: Any, *, sample_rate: int | None = None) -> float:
        """The mean SI-SDR, in dB, of the enhanced `X` against the clean `y`."""
        from keras_rvae.metrics import mean_si_sdr

        noisy, clean = as_items(X)[0], as_items(y)[0]
        if len(noisy) != len(clean):
            raise ValueError(f"got {len(noisy)} noisy recordings but {len(clean)} clean ones")
        return mean_si_sdr(clean, self.transform(noisy, sample_rate=sample_rate))

    def enhance_file(self, source: StrPath, destination: StrPath, *, force: bool = False) -> None:
        """Enhance a file of any length in bounded memory, into the format that `destination` names.

        An existing `destination` raises FileExistsError unless `force` is set. The input is never overwritten.
        """
        batch.enhance_one_file(self._enhancement(), source, destination, force=force)

    def enhance_files(
        self, sources: StrPath | Sequence[StrPath], folder: StrPath, *, format: str | None = None, force: bool = False
    ) -> list[Outcome]:
        """Enhance files and folders into `folder`, on `n_jobs` workers that read and write by themselves.

        Outputs that exist are skipped unless `force` is set. `format` is an extension for all
        outputs. A bad file raises nothing: each input gets an outcome with `source`, `destination`,
        `status` ("done", "skipped" or "failed") and `message`.
        """
        enhancement = self._enhancement()
        jobs = plan_jobs(as_items(sources)[0], folder, format, force=force)
        return batch.enhance_many_files(enhancement, jobs, self.n_jobs, verbose=bool(self.verbose))

    def save(self, path: StrPath) -> None:
        """Write the prior, the parameters and the history to one file, atomically."""
        self._checked_parameters()
        content = self._trained()
        write_model_file(path, ModelFile(content.prior, self._storable_parameters(), content.history))

    @classmethod
    def load(cls, path: StrPath) -> Self:
        """The fitted enhancer in a model file or a checkpoint. Nothing in the file is unpickled or run."""
        content = read_model_file(path)
        with naming_the_file(path):
            if unknown := sorted(content.parameters.keys() - cls().get_params().keys()):
                raise ValueError(f"it has the unknown parameter {unknown[0]!r}: upgrade keras-rvae")
            parameters = {name: plain(value) for name, value in content.parameters.items()}
            # A file may not point at other files, nor choose how many processes start.
            parameters["n_jobs"] = None
            if parameters.get("weights") not in (None, priors.BUNDLED):
                parameters["weights"] = os.path.abspath(path)
            enhancer = cls(**parameters | priors.architecture_of(content.prior))
            enhancer._checked_parameters()
        return enhancer._adopt(content.prior.restore(), content.history)

    def __sklearn_is_fitted__(self) -> bool:
        return self.weights is not None or self._holds_its_prior()

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.requires_fit = self.weights is None
        tags.non_deterministic = self.random_state is None
        tags.input_tags.three_d_array = tags.input_tags.string = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def __getstate__(self) -> dict[str, Any]:
        # Keras would pickle the model as an archive that it loads without its safe mode.
        state = dict(super().__getstate__())
        return state | {"prior_": PriorSnapshot.of(self.prior_)} if "prior_" in state else state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state | {"prior_": state["prior_"].restore()} if "prior_" in state else state)

    def _adopt(self, prior: SpeechVAE, history: Mapping[str, list[float]]) -> Self:
        self.prior_ = prior
        self.history_ = {name: list(curve) for name, curve in history.items()}
        self._fitted_with = self._prior_parameters()
        return self

    def _prior_parameters(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("model", "weights", *ARCHITECTURE)}

    def _holds_its_prior(self) -> bool:
        return getattr(self, "_fitted_with", None) == self._prior_parameters()

    def _trained(self) -> ModelFile:
        """The prior that the parameters call for, and its history."""
        if self._holds_its_prior():
            return ModelFile(PriorSnapshot.of(self.prior_), history=self.history_)
        if self.weights is not None:
            return priors.pretrained(self._prior_parameters(), _DEFAULT_PRIOR)
        if hasattr(self, "prior_"):
            changed = [name for name, value in self._prior_parameters().items() if value != self._fitted_with[name]]
            raise NotFittedError(f"{', '.join(changed)} changed since fit: call fit again to train that prior")
        raise NotFittedError("this RVAEEnhancer has no prior: call fit on clean speech, or set weights='librispeech'")

    def _checked_parameters(self) -> dict[str, Any]:
        parameters = self.get_params(deep=False)
        check_values(**{k: value for k, value in parameters.items() if k not in ("model", "algorithm", "weights")})
        model_class = priors.class_of(self.model)
        # A file of weights has the last word on the model.
        estep_for(self.algorithm, model_class if self.weights in (None, priors.BUNDLED) else None)
        return parameters

    def _storable_parameters(self) -> dict[str, Any]:
        """The parameters that JSON can hold: a custom E-step or a RandomState is left at its default."""
        parameters = {name: plain(value) for name, value in self.get_params(deep=False).items()}
        parameters["weights"] = self.weights if self.weights in (None, priors.BUNDLED) else "file"
        return {
            name: None if value == np.inf else value
            for name, value in parameters.items()
            if value is None or isinstance(value, str | int | float | tuple)
        }

    def _seed(self) -> int:
        return int(check_random_state(self.random_state).randint(2**31 - 1))

    def _enhancement(self) -> Enhancement:
        settings = settings_from(InferenceSettings, self._checked_parameters())
        prior = self._trained().prior
        estep = estep_for(self.algorithm, prior.model_class)
        return Enhancement(prior, estep, settings, self._seed(), self.max_attenuation_db)

    def _map(self, method: batch.Method, X: Any, sample_rate: int | None) -> Separation | np.ndarray | list[Any]:
        rate = self.sample_rate if sample_rate is None else sample_rate
        return batch.map_recordings(method, self._enhancement(), X, rate, self.n_jobs, verbose=bool(self.verbose))


_DEFAULT_PRIOR = RVAEEnhancer()._prior_parameters()
