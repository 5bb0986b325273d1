"""Train one of the paper's networks as the bundled ones were trained. A second run goes on from the checkpoints.

An encoder that is fed the raw power learns so slowly that the decoder settles on blurred spectra meanwhile.
So the decoder learns first, beside a stand-in encoder that is fed the log-power. Then it is held, and the
paper's encoder learns. It has no weight decay: the larger its weights, the less VEM's long steps upset them.
Last, the encoder may settle at a tenth of the learning rate.

The speech gets a faint white floor. Without it the decoder learns the room noise in the pauses of the
recordings, and EM, whose gains are free, scales that up to take a recording's noise for speech.
"""

import argparse
from pathlib import Path

import numpy as np
import soundfile

from keras_rvae import RVAEEnhancer, SpeechVAE
from keras_rvae.media.folders import find_audio
from keras_rvae.models.snapshot import PriorSnapshot, new_model
from keras_rvae.parameters.settings import settings_from
from keras_rvae.parameters.table import MODEL_NAMES, TrainingSettings
from keras_rvae.storage.model_file import ModelFile, write_model_file
from keras_rvae.training.checkpoint import State
from keras_rvae.training.clips import as_clips
from keras_rvae.training.fit import Training
from keras_rvae.training.stages import PriorStage

FRAMES_PER_BATCH = 1600  # the recurrent priors' as published. The FFNN's 128 are too few for SOAP
FLOOR_DB = -50  # from a clip's peak
ENCODER_RATES = {"encoder": None, "settling": 5e-4}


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


def with_new_encoder(stand_in: SpeechVAE) -> SpeechVAE:
    """The stand-in's decoder, held, with an encoder whose layers on the input start afresh."""
    snapshot = PriorSnapshot.of(stand_in)
    model = new_model(snapshot.model_class, snapshot.config | {"log_input": False})
    encoder = {id(weight) for weight in model.encoder_weights}
    for weight, learnt in zip(model.weights, snapshot.weights, strict=True):
        weight.trainable = id(weight) in encoder
        if "observation" not in weight.path:
            weight.assign(learnt)
    return model


def train_on(
    model: SpeechVAE, like: RVAEEnhancer, speech: list[np.ndarray], valid: list[np.ndarray], checkpoint: str, seed: int
) -> dict[str, list[float]]:
    """Train the model's trainable weights with the settings of `like`, and return the curves."""
    settings = settings_from(TrainingSettings, like.get_params())
    state = State(PriorStage(model, settings), None, seed=seed)
    Training(state, settings, True, checkpoint=checkpoint).run(
        as_clips(speech, None, like.sample_rate), as_clips(valid, None, like.sample_rate), None, resume=True
    )
    return state.history()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", choices=MODEL_NAMES)
    parser.add_argument("speech", type=Path, help="a folder of clean speech to train on, mono at 16 kHz")
    parser.add_argument("valid", type=Path, help="a folder of clean speech to validate on")
    parser.add_argument("--epochs", type=int, nargs=3, required=True, metavar=("DECODER", "ENCODER", "SETTLING"))
    parser.add_argument("-o", "--output", type=Path, required=True)
    arguments = parser.parse_args()
    speech, valid = with_floor(arguments.speech), with_floor(arguments.valid)
    first = with_soap(arguments.model, arguments.epochs[0], log_input=True).fit(
        speech, validation=valid, checkpoint=f"{arguments.output}.decoder.checkpoint", resume=True
    )
    model, history = with_new_encoder(first.prior_), {}
    for stage, (name, rate) in enumerate(ENCODER_RATES.items(), start=1):
        if not arguments.epochs[stage]:
            continue
        like = with_soap(arguments.model, arguments.epochs[stage], weight_decay=0).set_params(learning_rate=rate)
        curves = train_on(model, like, speech, valid, f"{arguments.output}.{name}.checkpoint", seed=stage)
        history = {key: [*history.get(key, ()), *curve] for key, curve in curves.items()}
    history |= {f"stand_in_{name}": curve for name, curve in first.history_.items()}
    parameters = RVAEEnhancer.paper(arguments.model).get_params()
    write_model_file(arguments.output, ModelFile(PriorSnapshot.of(model).stored(), None, parameters, history))


if __name__ == "__main__":
    main()
