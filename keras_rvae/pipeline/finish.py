"""From an enhanced stream to a finished one: mono, even levels, another rate and a set loudness, in that order."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from keras_rvae.finish.downmix import downmixed
from keras_rvae.finish.levelling import levelled
from keras_rvae.finish.settings import Finish
from keras_rvae.finish.spool import Spool
from keras_rvae.media.stream import AudioStream
from keras_rvae.media.timeline import resampled
from keras_rvae.signal.stft import hop_at

Filter = Callable[[AudioStream], AudioStream]
"""Its result has the same timeline."""

_CODED = ("ULAW", "ALAW", "PCM_U8", "PCM_S8")


def finished(source: AudioStream, process: Filter, finish: Finish, extension: str) -> AudioStream:
    """Nothing runs until the first chunk is asked for, so a format that cannot hold the result is refused at once."""
    heard, left = np.zeros((2, source.channels))
    is_mixed = finish.mono and source.channels > 1
    speech = process(replace(source, chunks=_summed(source.chunks, heard)) if is_mixed else source)
    result = replace(speech, rate=finish.rate or speech.rate, is_live=speech.is_live and not finish.whole_file_steps)
    if is_mixed:  # A joint stereo codec spends most of its bits on what the channels share.
        bit_rate = speech.bit_rate and round(speech.bit_rate / speech.channels**0.7)
        result = replace(result, channels=1, layout=None, bit_rate=bit_rate)
    if (finish.rate or finish.mono) and result.subtype in _CODED:
        result.subtype = "PCM_16"

    def chunks() -> Iterator[np.ndarray]:
        with ExitStack() as stack:
            sound, findings, hop = speech.chunks, speech.findings, hop_at(speech.rate)
            if is_mixed:
                spool = Spool(_summed(sound, left), stack)
                sound = downmixed(spool, speech.rate, heard / (left + 1e-300) - 1)
            if finish.level:
                spool, frames = Spool(sound, stack), speech.rate / hop
                sound = levelled(
                    spool, hop, [(int(x["start"] * frames), round(x["end"] * frames)) for x in findings["music"]]
                )
            if result.rate != speech.rate:
                sound = resampled(sound, speech.rate, result.rate, result.channels)
            if finish.loudness is not None:
                from keras_rvae.finish.loudness import normalized

                sound, findings["loudness"] = iter(spool := Spool(sound, stack)), None
                if findings["speech_share"] or findings["music"]:  # What is left of a noise is not to be raised.
                    sound, findings["loudness"] = normalized(spool, result, extension, finish.loudness)
            yield from sound

    return replace(result, chunks=chunks())


def _summed(chunks: Iterator[np.ndarray], energies: np.ndarray) -> Iterator[np.ndarray]:
    for chunk in chunks:
        energies += chunk.var(axis=1, dtype=float) * chunk.shape[1]
        yield chunk
