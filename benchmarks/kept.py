"""What is kept of unusual voices and of music, beside the peers, and how often music and noise are mistaken."""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soxr
from common import RATE, print_markdown, read_clip, read_pairs
from systems import SYSTEMS

from keras_rvae import RVAEEnhancer
from keras_rvae.media.folders import find_audio

sys.path.append(str(Path(__file__).parent.parent))
from tests import voices
from tests.helpers import noisy_copy, projection

COMPARED = ("rnnoise", "deepfilternet", "instant", "live")
LEVEL = 0.05


def levelled(x: np.ndarray) -> np.ndarray:
    return LEVEL * x / x.std()


def clips_in(folder: Path, seconds: int) -> list[np.ndarray]:
    return [levelled(read_clip(path)[: seconds * RATE]) for path in find_audio(folder)]


def kept_rows(speech: list[np.ndarray], kinds: dict[str, list[np.ndarray]]) -> Iterator[list[str]]:
    """Each sound follows a sentence at its level, and is followed by another or by a pause. Noise lies 25 dB down."""
    for kind, sounds in kinds.items():
        starts = [levelled(speech[number % len(speech)]) for number in range(len(sounds))]
        scenes = [np.r_[start, x, start * (n % 2)] for n, (start, x) in enumerate(zip(starts, sounds, strict=True))]
        cells = []
        for name in COMPARED:
            results = SYSTEMS[name]([noisy_copy(scene, 25) for scene in scenes])
            gains = [
                projection(x, y[len(start) :][: len(x)]) for start, x, y in zip(starts, sounds, results, strict=True)
            ]
            cells.append(f"{np.median(gains):.1f} / {min(gains):.1f}")
        yield [f"{kind}, {len(sounds)}", *cells]


def share_of_music(clips: list[np.ndarray]) -> str:
    found = [parts.findings for parts in map(RVAEEnhancer.instant("librispeech").separate, clips)]
    seconds = sum(stretch["end"] - stretch["start"] for one in found for stretch in one["music"])
    return f"{100 * seconds / (whole := sum(one['seconds'] for one in found)):.1f}% of {whole:.0f} s"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pairs", type=Path, help="a folder whose clean/ has speech")
    parser.add_argument("--sounds", type=Path, nargs="*", default=[], help="a folder for each kind, such as laughs")
    parser.add_argument("--detect", type=Path, nargs="*", default=[], help="folders of music, of songs or of noise")
    arguments = parser.parse_args()
    speech = read_pairs(arguments.pairs, 24).clean
    made = {
        "a second talker at once": [
            a + levelled(b[: len(a)]) / LEVEL * a.std() for a, b in zip(speech[:8], speech[16:], strict=True)
        ],
        "generated held vowels": [voices.held_note(hertz, 1, 0.003) for hertz in range(100, 260, 20)],
        "speech an octave up": [soxr.resample(x, 2, 1) for x in speech[8:16]],
        "generated whispers": list(map(voices.whisper, speech[8:16])),
    }
    kinds = {kind: list(map(levelled, sounds)) for kind, sounds in made.items()}
    kinds |= {folder.name: clips_in(folder, 6)[:16] for folder in arguments.sounds}
    print_markdown(("gain in dB: median / worst", *COMPARED), kept_rows(speech, kinds))
    print_markdown(("folder", "kept as music"), ([x.name, share_of_music(clips_in(x, 20))] for x in arguments.detect))


if __name__ == "__main__":
    main()
