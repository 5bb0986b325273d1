"""Give a corpus one format, and list the clips that are fit to train on: python filter_a_corpus.py [FOLDER]

It writes corpus/, manifest.jsonl and keep.txt. If it is stopped, run it again: it does only what is missing.
"""

import json
import sys
import tempfile
from pathlib import Path

import soundfile

from keras_rvae import RVAEEnhancer, datasets

LEAST_SPEECH_SHARE, LEAST_SNR_DB = 0.3, 5


def make_a_corpus(folder):
    for name, snr_db in (("good", 20), ("noisy", -5)):
        noisy, clean, rate = datasets.load_sample(snr_db=snr_db)
        soundfile.write(f"{folder}/{name}.flac", noisy, rate)
    soundfile.write(f"{folder}/nobody.flac", noisy - clean, rate)


def fault_of(entry):
    if not (findings := entry["findings"]):
        return entry["message"]
    if findings["speech_share"] < LEAST_SPEECH_SHARE:
        return "too little speech"
    if findings["snr_db"] < LEAST_SNR_DB:
        return f"its SNR was {findings['snr_db']:.0f} dB"
    return "it has music" if findings["music"] else None


with tempfile.TemporaryDirectory() as scratch:
    if len(sys.argv) == 1:
        make_a_corpus(scratch)
    folder, enhancer = sys.argv[1] if len(sys.argv) > 1 else scratch, RVAEEnhancer.instant("librispeech")
    enhancer.enhance_files(folder, "corpus", format="wav", rate=16_000, mono=True, manifest="manifest.jsonl")

with open("manifest.jsonl") as manifest, open("keep.txt", "w", errors="surrogateescape") as keep:
    for entry in map(json.loads, manifest):
        if fault := fault_of(entry):
            print(f"dropped {Path(entry['source']).name!r}: {fault}")
        else:
            print(entry["destination"], file=keep)
