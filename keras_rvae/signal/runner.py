"""Take a chain over a stream: an array or a file."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from keras_rvae.signal.blocks import Block, Joiner, Splitter, overlap_of
from keras_rvae.signal.chain import Chain, Estimate, limit_attenuation, mask_of, run
from keras_rvae.signal.offset import Centring
from keras_rvae.signal.stft import hop_at
from keras_rvae.signal.streaming_stft import Analyzer, Synthesizer
from keras_rvae.signal.streams import Backlog, Pool

FEWEST_FRAMES = 9  # about 0.12 s. In less there is no telling speech from noise, so it passes as it is

_MOST_FRAMES = 256  # at a time, to bound the memory


@dataclass
class Findings:
    """What a run tells beside its speech. The lists that are not None grow with the recording."""

    notices: list[str] = field(default_factory=list)
    masks: list[np.ndarray] | None = None
    objectives: list[np.ndarray] = field(default_factory=list)
    quantities: list[dict[str, np.ndarray]] = field(default_factory=list)


class SpectraRunner:
    """From spectra to the speech in them. It holds back a few blocks, which run on `n_threads`."""

    def __init__(self, chain: Chain, n_threads: int, findings: Findings, *, joint: bool) -> None:
        self._chain, self.findings, self._joined = chain, findings, Joiner()
        self._mixtures, self._n_frames, self._n_threads, self._joint = Backlog(), 0, n_threads, joint
        inner, overlap = chain.n_inner_blocks, overlap_of(chain.block_frames)
        length = inner * (chain.block_frames - overlap) + overlap
        self._splitter = Splitter(length, overlap, length - overlap if inner > 1 else 0)
        self._pool = Pool(min(n_threads, 1 + n_threads // inner))

    def push(self, spectra: np.ndarray, *, last: bool = False) -> np.ndarray:
        """The frames that are finished, which may be none."""
        self._n_frames += spectra.shape[2]
        if self.findings.masks is not None:
            self._mixtures.append(spectra)
        blocks = [*self._splitter.push(spectra), *(self._splitter.end() if last else ())]
        results = [result for block in blocks for result in self._pool.submit(self._enhanced, block)]
        finished = [self._finished(*result) for result in (*results, *(self._pool.rest() if last else ()))]
        return finished[0] if len(finished) == 1 else np.concatenate(finished or [spectra[..., :0]], axis=2)

    def close(self) -> None:
        self._pool.close()

    def _enhanced(self, block: Block) -> tuple[Block, Estimate]:
        stages = self._chain.stages if self._n_frames >= FEWEST_FRAMES else []
        estimate = run(stages, block.samples, joint=self._joint, n_threads=self._n_threads)
        assert estimate.speech is not None
        return Block(estimate.speech, block.shared), estimate

    def _finished(self, block: Block, estimate: Estimate) -> np.ndarray:
        speech, findings = self._joined(block), self.findings
        findings.notices += [notice for notice in dict.fromkeys(estimate.notices) if notice not in findings.notices]
        findings.quantities += estimate.quantities
        if findings.masks is not None:
            findings.masks.append(mask_of(speech, self._mixtures.take(speech.shape[2])))
            findings.objectives += estimate.objectives
        return speech


class Runner:
    """From samples, (channels, samples), to the speech in them: in the end as many, with no delay."""

    def __init__(
        self, chain: Chain, rate: int, channels: int, n_threads: int, findings: Findings, *, joint: bool
    ) -> None:
        self._chain, self._hop, self._n_samples = chain, hop_at(rate), 0
        self._analyzer, self._synthesizer = Analyzer(self._hop, channels), Synthesizer(self._hop, channels)
        self._spectra = SpectraRunner(chain, n_threads, findings, joint=joint)
        self._originals, self._sounding, self._channels = Backlog(), Backlog(), channels
        self._centring = Centring(self._hop, channels)

    def push(self, samples: np.ndarray, *, last: bool = False) -> np.ndarray:
        """The samples that are finished, which may be none."""
        self._originals.append(samples)
        self._n_samples += samples.shape[1]
        centred, sounding = self._centring.push(samples, last=last)
        self._sounding.append(sounding)
        spectra = self._analyzer.push(centred, last=last)
        speech = self._synthesizer.push(self._spectra.push(spectra, last=last), last=last)[:, : len(self._originals)]
        original = self._originals.take(speech.shape[1])
        if last and self._n_samples <= (FEWEST_FRAMES - 2) * self._hop:
            return original  # nor is its mean an offset
        speech *= self._sounding.take(speech.shape[1])
        return limit_attenuation(original, speech, self._chain.max_attenuation_db)

    def over(self, chunks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        step = _MOST_FRAMES * self._hop
        try:
            pieces = (chunk[:, start : start + step] for chunk in chunks for start in range(0, chunk.shape[1], step))
            yield from (speech for speech in map(self.push, pieces) if speech.size)
            yield self.push(np.zeros((self._channels, 0)), last=True)
        finally:
            self._spectra.close()
