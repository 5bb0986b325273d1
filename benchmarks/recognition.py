"""The word error rate of Whisper after each system, against what it makes of the clean speech."""

import argparse
import functools
from pathlib import Path

import jiwer
import numpy as np
from common import RATE, print_markdown, read_pairs
from systems import SYSTEMS, live, ours
from transformers import WhisperForConditionalGeneration, WhisperProcessor

from keras_rvae import RVAEEnhancer

MODEL = "openai/whisper-base"
_BATCH = 8
_MOST_TOKENS = 60  # bounds the cost of a transcript that repeats itself


def transcripts(clips: list[np.ndarray]) -> list[str]:
    processor, model = _whisper()
    texts = []
    for start in range(0, len(clips), _BATCH):
        features = processor(clips[start : start + _BATCH], sampling_rate=RATE, return_tensors="pt").input_features
        tokens = model.generate(features, language="en", task="transcribe", max_length=_MOST_TOKENS)
        texts += processor.batch_decode(tokens, skip_special_tokens=True)
    return [processor.tokenizer.normalize(text) for text in texts]


def error_rate(references: list[str], found: list[str]) -> str:
    """With its standard error over the files. A file counts as all wrong at worst, whatever is inserted."""
    pairs = [(reference, text) for reference, text in zip(references, found, strict=True) if reference]
    words = np.array([len(reference.split()) for reference, _ in pairs])
    errors = words * np.minimum([jiwer.wer(*pair) for pair in pairs], 1)
    rate = errors.sum() / words.sum()
    return f"{100 * rate:.1f} ± {100 * np.linalg.norm(errors - rate * words) / words.sum():.1f}"


@functools.cache
def _whisper() -> tuple[WhisperProcessor, WhisperForConditionalGeneration]:
    return WhisperProcessor.from_pretrained(MODEL), WhisperForConditionalGeneration.from_pretrained(MODEL)


def main() -> None:
    systems = {name: SYSTEMS[name] for name in ("noisy", "deepfilternet", "instant", "live")}
    systems |= {f"instant-{limit}dB": ours(RVAEEnhancer.instant, max_attenuation_db=limit) for limit in (6, 12)}
    systems["live-12dB"] = functools.partial(live, max_attenuation_db=12)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pairs", type=Path, nargs="+", help="folders with clean/ and noisy/")
    parser.add_argument("--files", type=int, help="of each")
    parser.add_argument("--systems", nargs="+", choices=systems, default=list(systems), help="dB limit the attenuation")
    arguments = parser.parse_args()
    sets = [read_pairs(folder, arguments.files) for folder in arguments.pairs]
    references = [transcripts(pairs.clean) for pairs in sets]
    rows = (
        [name, *map(error_rate, references, (transcripts(systems[name](pairs.noisy)) for pairs in sets))]
        for name in arguments.systems
    )
    print_markdown(("word errors (%)", *(folder.name for folder in arguments.pairs)), rows)


if __name__ == "__main__":
    main()
