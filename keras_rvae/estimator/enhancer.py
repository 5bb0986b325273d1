"""`RVAEEnhancer`: the parameters, and the orchestration of training and enhancement."""

import io
import math
import os
import warnings
import weakref
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from sklearn.exceptions import NotFittedError
from sklearn.utils import Tags, check_random_state

from keras_rvae.estimator.transformer import AudioTransformer
from keras_rvae.estimator.weights import Networks, pretrained, prior_in
from keras_rvae.finish.settings import Finish
from keras_rvae.guide.config import GuideSnapshot
from keras_rvae.guide.weights import guide_of
from keras_rvae.media.inputs import as_items, as_signal
from keras_rvae.media.jobs import Outcome, plan_jobs
from keras_rvae.media.read import notice_for
from keras_rvae.media.sources import Source
from keras_rvae.media.stream import DAMAGED, StrPath
from keras_rvae.media.write import Destination
from keras_rvae.parameters import presets
from keras_rvae.parameters.settings import ARCHITECTURE, DEFAULTS, check_values, documentation, plain, settings_from
from keras_rvae.parameters.table import LONGEST_BLOCK_SECONDS, InferenceSettings, Parameters
from keras_rvae.pipeline import batch
from keras_rvae.pipeline.conversion import Conversion
from keras_rvae.pipeline.enhancer import Enhancer
from keras_rvae.pipeline.files import enhance_many_files, enhance_one_file
from keras_rvae.pipeline.inference import Inference
from keras_rvae.pipeline.manifest import OTHER_SETTINGS, Manifest
from keras_rvae.pipeline.method import Method
from keras_rvae.pipeline.separation import Separation
from keras_rvae.rvae.graph import BuiltInPrior
from keras_rvae.signal.arrays import is_chunk
from keras_rvae.signal.stft import HOP, RATE, frames_in, hop_at
from keras_rvae.storage import migrations
from keras_rvae.storage.bundled import BUNDLED, is_bundled
from keras_rvae.storage.model_file import ModelFile, naming_the_file, read_model_file, read_once, write_model_file
from keras_rvae.support.terminal import COLLAPSED

# TensorFlow takes seconds to import, so whatever needs it is imported where it is used.
if TYPE_CHECKING:
    from keras_rvae import EStep, SpeechVAE
    from keras_rvae.guide.model import Guide
    from keras_rvae.rvae.refinement import EM
    from keras_rvae.rvae.snapshot import PriorSnapshot

_FITTED = ("prior_", "_guide", "history_")
_TOLD_OF_LIVE: "weakref.WeakSet[RVAEEnhancer]" = weakref.WeakSet()


class RVAEEnhancer(Parameters, AudioTransformer, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Speech enhancement with a variational autoencoder of clean speech and an NMF model of the noise.

    `fit` learns the speech prior and a guide. `transform` starts from the guide's guess, fits the noise
    of each recording by EM and Wiener-filters it. See `paper`, `fast` and `instant` for the other presets.

    Parameters
    ----------
    {parameters}

    Attributes
    ----------
    prior_ : SpeechVAE
        The Keras model.
    guide_ : keras.Model or None
        A copy of the guide, if there is one.
    history_ : dict of lists
        The prior's "loss", "fit" and "kl" in each epoch, and the same with "val_" in front. The guide's
        "guide_loss", "guide_val_loss", and its gain in dB as "guide_gain" and "guide_val_gain".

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

    @classmethod
    def paper(cls, model: "str | type[SpeechVAE]" = "rnn", algorithm: "str | EStep" = "vem", **overrides: Any) -> Self:
        """An enhancer with every setting as published, but for `overrides`."""
        return cls(model, algorithm, **presets.paper(model, algorithm) | overrides)

    @classmethod
    def fast(cls, model: "str | type[SpeechVAE]" = "rnn", **overrides: Any) -> Self:
        """An enhancer with the quickest good settings, but for `overrides`."""
        return cls(model, **presets.fast() | overrides)

    @classmethod
    def instant(cls, weights: StrPath | None = None, **overrides: Any) -> Self:
        """An enhancer with all but the prior and its EM. It starts at once: only training imports TensorFlow."""
        return cls(weights=weights, **presets.instant() | overrides)

    def fit(
        self,
        X: Any = None,
        y: Any = None,
        *,
        noise: Any = None,
        rooms: Any = None,
        voices: Any = None,
        live: bool = False,
        validation: Any = None,
        callbacks: Sequence[Any] | None = None,
        checkpoint: StrPath | None = None,
        resume: bool = False,
        sample_rate: int | None = None,
    ) -> Self:
        """Learn the prior and the guide from clean speech, or with `weights` and no `warm_start` only load them.

        Parameters
        ----------
        X : a folder, a path, a waveform, or a list of them
            Clean speech.
        y : the same, optional
            If `y` is audio, as in ``GridSearchCV(...).fit(noisy, clean)``, the prior learns from
            `y`. Labels are ignored.
        noise : the same, optional
            Recorded noise without speech, which the guide learns from beside generated noise.
        rooms : the same, optional
            Measured impulse responses, which the guide learns from beside generated ones.
        voices : the same, optional
            Recorded laughs, cries and singing, which the guide learns to keep beside generated ones.
        live : bool
            Train a causal guide, which `LiveEnhancer` can run too.
        validation : the same, optional
            Clean speech for early stopping.
        callbacks : list of Keras callbacks
            For the training of the prior.
        checkpoint : path, optional
            Written after each epoch.
        resume : bool
            Go on from `checkpoint` if it exists.
        sample_rate : int, optional
            Overrides the parameter.

        Raises
        ------
        FloatingPointError
            If the loss turns non-finite. The enhancer keeps the weights of its best epoch.
        """
        parameters, for_the_guide = (
            self._checked_parameters(),
            live or any(x is not None for x in (noise, rooms, voices)),
        )
        if self.weights is not None and not self.warm_start:
            if for_the_guide:
                raise ValueError("with weights, fit trains nothing: set warm_start=True to train the guide")
            return self._adopt(self._pretrained())
        if resume and checkpoint is None:
            raise ValueError("resume=True needs the path of a checkpoint")
        if for_the_guide and not (self.guide and self.guide_share):
            raise ValueError("noise, rooms, voices and live train the guide, which guide or guide_share turns off")
        from keras_rvae.backend import in_float32
        from keras_rvae.estimator.fitting import first_state, learned
        from keras_rvae.training.clips import as_clips
        from keras_rvae.training.fit import Training

        rate = self.sample_rate if sample_rate is None else sample_rate
        clips = as_clips(X, y, rate)
        others = [None if x is None else as_clips(x, None, rate) for x in (validation, noise, rooms, voices)]
        with in_float32():
            warm = self._trained() if self.warm_start and self.__sklearn_is_fitted__() else None
            state = first_state(parameters, warm, live=live, seed=self._seed())
            training = Training(state, bool(self.verbose), callbacks or (), checkpoint, self._storable_parameters())
            try:
                training.run(clips, *others, resume=resume)
            except BaseException:
                if state.history():
                    self._adopt(learned(state), state.prior.model)
                raise
            return self._adopt(learned(state), state.prior.model)

    def fit_transform(self, X: Any, y: Any = None, *, sample_rate: int | None = None, **options: Any) -> Any:
        """`fit` with these `options`, and then `transform`."""
        return self.fit(X, y, sample_rate=sample_rate, **options).transform(X, sample_rate=sample_rate)

    def transform(self, X: Any, *, sample_rate: int | None = None) -> Any:
        """The speech in `X`, in the shape, dtype and scale of `X`.

        Parameters
        ----------
        X : a waveform, a complex STFT (513, frames), a path, an open file, a Hugging Face dictionary, or a list
            Time is a waveform's last axis, unless that has at most 8 entries and the first has
            more. See `channels` for whether they help each other. A path gives what `soundfile.read` would.
        sample_rate : int, optional
            Overrides the parameter.
        """
        return self._map(self._enhancer().speech, X, sample_rate)

    def separate(self, X: Any, *, sample_rate: int | None = None) -> Any:
        """Like `transform`, but each recording gives a `Separation`: speech, noise, mask and objective."""
        return self._map(self._enhancer().separate, X, sample_rate)

    def infer(self, X: Any, *, sample_rate: int | None = None) -> Inference:
        """The paper's quantities, fitted to one channel or STFT of up to 120 s as one block. See `Inference`."""
        if self.algorithm is None:
            raise ValueError("with algorithm=None no EM runs, so there is nothing to infer")
        items, is_list = as_items(X)
        signal = None if is_list else as_signal(items[0], self.sample_rate if sample_rate is None else sample_rate)
        if signal is None or len(signal.rows) > 1:
            raise ValueError("infer takes one channel of one recording: pass each by itself")
        n_frames = (
            signal.rows.shape[-1] if signal.is_stft else 1 + math.ceil(signal.rows.shape[-1] / hop_at(signal.rate))
        )
        if (seconds := (n_frames - 1) * HOP / RATE) > LONGEST_BLOCK_SECONDS + 0.5:
            raise ValueError(
                f"infer fits one block of at most {LONGEST_BLOCK_SECONDS} s, and this is {seconds:.0f} s: cut it"
            )
        longer = {"block_seconds": LONGEST_BLOCK_SECONDS + 1} if n_frames > frames_in(self.block_seconds) else {}
        inference = self._enhancer(**longer).infer(signal)
        for notice in signal.notices:
            warnings.warn(notice, stacklevel=2)
        return inference

    def score(self, X: Any, y: Any, sample_weight: Any = None, *, sample_rate: int | None = None) -> float:
        """The mean SI-SDR, in dB, of the enhanced `X` against the clean `y`."""
        from keras_rvae.metrics import mean_si_sdr

        return mean_si_sdr(X, y, lambda noisy: self.transform(noisy, sample_rate=sample_rate), sample_weight)

    def enhance_file(
        self,
        source: Source,
        destination: Destination,
        *,
        format: str | None = None,
        force: bool = False,
        loudness: float | None = None,
        level: bool = False,
        rate: int | None = None,
        mono: bool = False,
        start: float = 0,
        duration: float | None = None,
    ) -> dict[str, Any]:
        """Enhance a file of any length in bounded memory, into the format that `destination` names.

        Either may be a pipe or an open file, which gets WAV unless `format` names another extension. A video
        keeps its picture. An existing `destination` raises FileExistsError unless `force` is set. The input is
        never overwritten. It returns the findings, as in `Separation`.

        Parameters
        ----------
        loudness : float, optional
            The loudness to meet, in LUFS, with true peaks at or under -1 dBTP.
        level : bool
            Bring the talkers to one loudness.
        rate : int, optional
            The output's sample rate.
        mono : bool
            Mix the cleaned channels into one.
        start, duration : float, optional
            Enhance and write only this range, in seconds.
        """
        finish, extension = Finish(loudness, level, rate, mono, start, duration), format and format.lower().lstrip(".")
        return enhance_one_file(
            self._enhancer().filtered, Conversion(source, destination, extension, finish), force=force
        )

    def enhance_files(
        self,
        sources: StrPath | Sequence[StrPath],
        folder: StrPath,
        *,
        format: str | None = None,
        force: bool = False,
        manifest: StrPath | None = None,
        **finishing: Any,
    ) -> list[Outcome]:
        """Enhance files and folders into `folder`, on `n_jobs` workers that read and write by themselves.

        Outputs that exist are skipped unless `force` is set. `format` is an extension for all
        outputs. A bad file raises nothing: each input gets an outcome with `source`, `destination`,
        `status` ("done", "skipped" or "failed"), `message` and `findings`. The file `manifest` gets them
        as JSON Lines, with the settings. `finishing` takes the options of `enhance_file` from `loudness` on.
        """
        enhancer, finish = self._enhancer(), Finish(**finishing)
        log = None if manifest is None else Manifest(manifest, enhancer.method.settings | finish.described())
        jobs = plan_jobs(as_items(sources)[0], folder, format, force=force)
        outcomes = enhance_many_files(enhancer.filtered, jobs, self.n_jobs, finish, log, verbose=bool(self.verbose))
        for job in outcomes:
            is_doubtful = job.status == "done" and (job.message.startswith(DAMAGED) or COLLAPSED in job.message)
            if is_doubtful or OTHER_SETTINGS in job.message:
                warnings.warn(notice_for(job.source, job.message), stacklevel=2)
        return outcomes

    def save(self, path: StrPath) -> None:
        """Write the networks, the parameters and the history to one file, atomically."""
        self._checked_parameters()
        prior, guide, history = self._trained()
        stored = [network.stored() if network else None for network in (prior, guide)]
        if not any(stored):
            raise ValueError("there is nothing to save: these weights have no guide, and algorithm=None uses no prior")
        write_model_file(path, ModelFile(stored[0], stored[1], self._storable_parameters(), history))

    @classmethod
    def load(cls, path: StrPath) -> Self:
        """The fitted enhancer in a model file or a checkpoint. Nothing in the file is unpickled or run."""
        content = read_once(Path(path))
        saved, needs_prior = content.parameters, content.prior or content.parameters.get("algorithm", "") is not None
        networks = Networks(prior_in(Path(path)) if needs_prior else None, guide_of(Path(path)), content.history)
        with naming_the_file(path):
            if unknown := sorted(saved.keys() - DEFAULTS.keys()):
                raise ValueError(f"it has the unknown parameter {unknown[0]!r}: upgrade keras-rvae")
            parameters = {name: plain(value) for name, value in saved.items()}
            # A file may not point at other files, nor choose how many processes start.
            parameters["n_jobs"] = None
            if (weights := parameters.get("weights")) is not None and not is_bundled(weights):
                parameters["weights"] = os.path.abspath(path)
            enhancer = cls(**parameters | (networks.prior.parameters() if networks.prior else {}))
            enhancer._checked_parameters()
        return enhancer._adopt(networks)

    @property
    def guide_(self) -> "Guide | None":
        from keras_rvae.guide.model import Guide

        return None if self._guide is None else Guide.restore(self._guide)

    def __dir__(self) -> list[str]:
        # A notebook's display reads every attribute that is listed, and `guide_` would import TensorFlow.
        return [name for name in object.__dir__(self) if name != "guide_" and hasattr(self, name)]

    def __sklearn_is_fitted__(self) -> bool:
        return self.weights is not None or self._holds_its_networks()

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.requires_fit = self.weights is None
        tags.non_deterministic = self.random_state is None
        tags.input_tags.three_d_array = tags.input_tags.string = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def __getstate__(self) -> dict[str, Any]:
        """The networks go in as the bytes of a model file, so a pickle names no private class."""
        state = {name: value for name, value in super().__getstate__().items() if name not in _FITTED}
        prior, guide = self._prior_snapshot() if hasattr(self, "prior_") else None, getattr(self, "_guide", None)
        if prior is None and guide is None:
            return state | {"_model_file": None}
        stored = prior.stored(by_name=False) if prior else None, guide.stored() if guide else None
        write_model_file(file := io.BytesIO(), ModelFile(*stored, history=self.history_))
        return state | {"_model_file": file.getvalue(), "_prior_class": prior and prior.custom_class}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state, prior, guide, history = dict(state), None, None, None
        if "_model_file" not in state:
            state = DEFAULTS | migrations.parameters(state)
            prior, guide, history = migrations.pickled_networks(state)
        elif stored := state.pop("_model_file"):
            content, custom_class = read_model_file(io.BytesIO(stored)), state.pop("_prior_class")
            guide, history = content.guide and GuideSnapshot.checked(content.guide), content.history
            if content.prior:
                from keras_rvae.rvae.snapshot import PriorSnapshot

                prior = PriorSnapshot.checked(content.prior, custom_class)
        super().__setstate__(DEFAULTS | state)
        if history is not None:
            self._adopt(Networks(prior, guide, history))._fitted_with = state["_fitted_with"]

    def _adopt(self, networks: Networks, prior: "SpeechVAE | None" = None) -> Self:
        self.__dict__.pop("prior_", None)
        if networks.prior is not None:
            self.prior_ = networks.prior.restore() if prior is None else prior
        self._guide = networks.guide
        self.history_ = {name: list(curve) for name, curve in networks.history.items()}
        self._fitted_with = self._prior_parameters()
        return self

    def _prior_parameters(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("model", "weights", *ARCHITECTURE)}

    def _holds_its_networks(self) -> bool:
        has_enough = self.algorithm is None or hasattr(self, "prior_")
        return has_enough and getattr(self, "_fitted_with", None) == self._prior_parameters()

    def _prior_snapshot(self) -> "PriorSnapshot":
        from keras_rvae.rvae.snapshot import PriorSnapshot

        return PriorSnapshot.of(self.prior_)

    def _pretrained(self) -> Networks:
        return pretrained(self._prior_parameters(), with_prior=self.algorithm is not None)

    def _trained(self) -> Networks:
        """The networks that the parameters call for."""
        if self._holds_its_networks():
            return Networks(self._prior_snapshot() if hasattr(self, "prior_") else None, self._guide, self.history_)
        if self.weights is not None:
            return self._pretrained()
        if hasattr(self, "prior_"):
            changed = [name for name, value in self._prior_parameters().items() if value != self._fitted_with[name]]
            raise NotFittedError(f"{', '.join(changed)} changed since fit: call fit again to train that prior")
        raise NotFittedError("this RVAEEnhancer is not trained: call fit on clean speech, or set weights='librispeech'")

    def _checked_parameters(self) -> dict[str, Any]:
        parameters = self.get_params(deep=False)
        check_values(**{k: value for k, value in parameters.items() if k not in ("model", "algorithm", "weights")})
        if self.algorithm is None:
            if not self.guide:
                raise ValueError("with algorithm=None and guide=False, nothing is left to enhance with")
            check_values(model=self.model if isinstance(self.model, str) else DEFAULTS["model"])
            return parameters
        from keras_rvae.rvae.catalogue import class_of, estep_for
        from keras_rvae.rvae.noise import NoiseModel

        if not isinstance(self.noise_model, NoiseModel | None):
            raise ValueError(f"noise_model must be None or an instance of NoiseModel, got {self.noise_model!r}")
        model_class = class_of(self.model)
        # A file of weights has the last word on the model.
        estep_for(self.algorithm, model_class if self.weights is None or is_bundled(self.weights) else None)
        return parameters

    def _storable_parameters(self) -> dict[str, Any]:
        """The parameters that JSON can hold: a custom E-step, noise model or RandomState is left at its default."""
        parameters = {name: plain(value) for name, value in self.get_params(deep=False).items()}
        parameters["weights"] = self.weights if self.weights is None or is_bundled(self.weights) else "file"
        return {
            name: None if value == np.inf else value
            for name, value in parameters.items()
            if value is None or isinstance(value, str | int | float | tuple)
        }

    def _seed(self) -> int:
        return int(check_random_state(self.random_state).randint(2**31 - 1))

    def _enhancer(self, **overrides: Any) -> Enhancer:
        parameters, (prior, guide, _) = self._checked_parameters() | overrides, self._trained()
        em = self._em(prior, parameters) if prior else None
        for_repair = prior if prior is None or prior.custom_class else BuiltInPrior(prior.stored())
        return Enhancer(Method.of(guide if self.guide else None, em, parameters, for_repair))

    def _em(self, prior: "PriorSnapshot", parameters: dict[str, Any]) -> "EM | None":
        if self.algorithm is None:
            return None
        from keras_rvae.rvae.catalogue import estep_for
        from keras_rvae.rvae.refinement import EM
        from keras_rvae.rvae.weakness import unexplained_share

        is_proven = self.weights == BUNDLED and not self.warm_start  # Measuring the bundled prior would slow the start.
        unexplained = unexplained_share(prior) if self.protect_weak_prior and not is_proven else 0.0
        settings = settings_from(InferenceSettings, parameters)
        estep = estep_for(self.algorithm, prior.model_class)
        return EM(prior, unexplained, estep, settings, self._seed(), self.noise_model)

    def _map(self, action: batch.Action, X: Any, sample_rate: int | None) -> Separation | np.ndarray | list[Any]:
        rate = self.sample_rate if sample_rate is None else sample_rate
        items, is_list = as_items(X)
        results = batch.map_recordings(action, items if is_list else X, rate, self.n_jobs, verbose=bool(self.verbose))
        if self not in _TOLD_OF_LIVE and any(is_chunk(item, rate) for item in items):
            _TOLD_OF_LIVE.add(self)
            warnings.warn(
                "a clip this short is hardly enhanced, as it shows too little of the noise: "
                "for audio that comes in chunks, use keras_rvae.LiveEnhancer",
                stacklevel=3,
            )
        return results


RVAEEnhancer.__doc__ = (RVAEEnhancer.__doc__ or "").replace("{parameters}", documentation())
RVAEEnhancer.__module__ = "keras_rvae"  # Pickles then name it where it will always be.
