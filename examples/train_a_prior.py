"""Train a prior: python train_a_prior.py [CLEAN_FOLDER]

Without a folder it learns from the one bundled sentence, which shows the calls but makes a poor prior.
"""

import sys

from keras_rvae import RVAEEnhancer, datasets, plot

speech = sys.argv[1] if len(sys.argv) > 1 else list(datasets.load_sample().clean.reshape(4, -1))

enhancer = RVAEEnhancer(model="ffnn", max_epochs=20, max_minutes=10, batch_size=10, verbose=1).fit(speech)
enhancer.save("mine.rvae")
plot.history(enhancer, "training.png")
print(f"wrote mine.rvae: validation loss {min(RVAEEnhancer.load('mine.rvae').history_['val_loss']):.0f}")
