"""Train one of the paper's networks as the bundled ones were trained. A second run goes on from the checkpoints.

An encoder that is fed the raw power learns so slowly that the decoder settles on blurred spectra meanwhile.
So the decoder learns first, beside a stand-in encoder that is fed the log-power. Then it is held, and the
paper's encoder learns. It has no weight decay: the larger its weights, the less VEM's long steps upset them.
Last, the encoder settles at a tenth of the learning rate. `--start` gives a trained network another such round.

The speech gets a faint white floor. Without it the decoder learns the room noise in the pauses of the
recordings, and EM, whose gains are free, scales that up to take a recording's noise for speech.
"""

import argparse
from pathlib import Path

import numpy as np
import soundfile

from keras_rvae import RVAEEnhancer, SpeechVAE
from keras_rvae.media.folders import find_audio
from keras_rvae.parameters.settings import settings_from
from keras_rvae.parameters.table import MODEL_NAMES, TrainingSettings
from keras_rvae.rvae.learner import PriorLearner
from keras_rvae.rvae.snapshot import PriorSnapshot, new_model
from keras_rvae.storage.model_file import ModelFile, write_model_file
from keras_rvae.training.checkpoint import State
from keras_rvae.training.clips import as_clips
from keras_rvae.training.fit import Training

FRAMES_PER_BATCH = 1600  # the recurrent priors' as published. The FFNN's 128 are too few for SOAP
FLOOR_DB = -50  # from a clip's peak
WARM_ENCODER_RATE, SETTLING_RATE = 2e-3, 5e-4


def with_floor(folder: Path) -> list[np.ndarray]:
    """The clips in a folder of mono speech at 16 kHz, with white noise added."""
    generator = np.random.default_rng(0)
    clips = (soundfile.read(path, dtype="float32")[0] for path in find_audio(folder))
    return [
        clip + np.abs(clip).max() * 10 ** (FLOOR_DB / 20) * generator.standard_normal(len(clip), np.float32)
        for clip in clips
    ]


def with_soap(model: str, epochs: int, **others: object) -> RVAEEnhancer:
    batch_size = FRAMES_PER_BATCH // RVAEEnhancer.paper(model).sequence_length
    return RVAEEnhancer.paper(
        model, optimizer="soap", learning_rate=None, batch_size=batch_size, max_epochs=epochs, verbose=1, **others
    )


def with_input_layers(source: SpeechVAE, *, log_input: bool, like: SpeechVAE | None = None) -> SpeechVAE:
    """A copy of `source` but for the encoder's layers on the input, which are those of `like` or start afresh."""
    snapshot = PriorSnapshot.of(source)
    model = new_model(snapshot.model_class, snapshot.config | {"log_input": log_input})
    for weight, learnt, other in zip(model.weights, snapshot.weights, (like or model).weights, strict=True):
        weight.assign(other if "observation" in weight.path else learnt)
    return model


def hold_decoder(model: SpeechVAE) -> None:
    encoder = {id(weight) for weight in model.encoder_weights}
    for weight in model.weights:
        weight.trainable = id(weight) in encoder


def train_on(
    model: SpeechVAE, like: RVAEEnhancer, speech: list[np.ndarray], valid: list[np.ndarray], checkpoint: str, seed: int
) -> dict[str, list[float]]:
    """Train the model's trainable weights with the settings of `like`, and return the curves."""
    settings = settings_from(TrainingSettings, like.get_params())
    state = State(PriorLearner(model, settings), None, seed=seed)
    Training(state, True, checkpoint=checkpoint).run(
        as_clips(speech, None, like.sample_rate), as_clips(valid, None, like.sample_rate), None, None, resume=True
    )
    return state.history()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", choices=MODEL_NAMES)
    parser.add_argument("speech", type=Path, help="a folder of clean speech to train on, mono at 16 kHz")
    parser.add_argument("valid", type=Path, help="a folder of clean speech to validate on")
    parser.add_argument("--epochs", type=int, nargs=3, required=True, metavar=("DECODER", "ENCODER", "SETTLING"))
    parser.add_argument("--start", type=Path, help="an earlier output of this script, to train on from")
    parser.add_argument("-o", "--output", type=Path, required=True)
    arguments = parser.parse_args()
    speech, valid = with_floor(arguments.speech), with_floor(arguments.valid)
    start = RVAEEnhancer.load(arguments.start) if arguments.start else None
    history = dict(start.history_) if start else {}

    def note(curves: dict[str, list[float]], prefix: str = "") -> None:
        history.update({prefix + key: [*history.get(prefix + key, ()), *curve] for key, curve in curves.items()})

    like = with_soap(arguments.model, arguments.epochs[0], log_input=True)
    checkpoint, first_seed = f"{arguments.output}.decoder.checkpoint", 5 if start else 0
    if start:
        stand_in = with_input_layers(start.prior_, log_input=True)
        note(train_on(stand_in, like, speech, valid, checkpoint, first_seed), "stand_in_")
    else:
        stand_in = like.fit(speech, validation=valid, checkpoint=checkpoint, resume=True).prior_
        note(like.history_, "stand_in_")
    model = with_input_layers(stand_in, log_input=False, like=start.prior_ if start else None)
    hold_decoder(model)
    rates = {"encoder": WARM_ENCODER_RATE if start else None, "settling": SETTLING_RATE}
    for stage, (name, rate) in enumerate(rates.items(), start=1):
        if arguments.epochs[stage]:
            like = with_soap(arguments.model, arguments.epochs[stage], weight_decay=0).set_params(learning_rate=rate)
            note(train_on(model, like, speech, valid, f"{arguments.output}.{name}.checkpoint", first_seed + stage))
    parameters = RVAEEnhancer.paper(arguments.model).get_params()
    write_model_file(arguments.output, ModelFile(PriorSnapshot.of(model).stored(), None, parameters, history))


if __name__ == "__main__":
    main()
