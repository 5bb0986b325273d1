"""Adapt the bundled prior to one voice: python adapt_to_a_speaker.py [CLEAN_FOLDER]

Give it a few minutes of that person's clean speech. Without a folder it takes the bundled sentence.
"""

import sys

from keras_rvae import RVAEEnhancer, datasets

speech = sys.argv[1] if len(sys.argv) > 1 else list(datasets.load_sample().clean.reshape(4, -1))

adapted = RVAEEnhancer(weights="librispeech", warm_start=True, max_epochs=20).fit(speech)
adapted.save("my-voice.rvae")
losses = adapted.history_["val_loss"]
print(f"wrote my-voice.rvae: the loss on held-out speech went from {losses[0]:.0f} to {min(losses):.0f}")
