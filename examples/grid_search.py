"""Choose enhancement settings on (noisy, clean) pairs, with the enhancer inside a pipeline."""

import numpy as np
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from keras_rvae import STFT, InverseSTFT, RVAEEnhancer, datasets, metrics

samples = [datasets.load_sample(snr_db=snr, random_state=seed) for seed, snr in enumerate((-5, 0, 5, 10))]
noisy, clean = [sample.noisy for sample in samples], [sample.clean for sample in samples]

pipeline = make_pipeline(STFT(), RVAEEnhancer.fast(weights="librispeech"), InverseSTFT())


def mean_si_sdr(pipeline, noisy, clean):
    return np.mean(list(map(metrics.si_sdr, clean, pipeline.transform(noisy))))


search = GridSearchCV(pipeline, {"rvaeenhancer__kl_weight": [1, 5]}, scoring=mean_si_sdr, cv=2).fit(noisy, clean)
print(f"best: {search.best_params_}, {search.best_score_:.1f} dB")
