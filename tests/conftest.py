import pytest
import soundfile as sf
from hypothesis import settings

from keras_rvae import RVAEEnhancer
from keras_rvae.cli import main
from tests.helpers import RATE, SPEECH, TINY, above, noisy_copy, sentence, streamed

settings.register_profile("quick", derandomize=True, deadline=None, database=None, max_examples=30)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def clean():
    return sentence()


@pytest.fixture(scope="session")
def dry(clean):
    """The sentence without the rumble that it was recorded with."""
    return above(80, clean, order=4)


@pytest.fixture(scope="session")
def noisy(clean):
    return noisy_copy(clean)


@pytest.fixture
def enhancer():
    """It needs no TensorFlow. The tests of EM use `with_em`."""
    return RVAEEnhancer.instant("librispeech")


@pytest.fixture
def with_em():
    return RVAEEnhancer(weights="librispeech")


@pytest.fixture(params=["default", "instant", "live"])
def enhance(request):
    """Each of the three ways, from a waveform and its rate to the speech."""
    if request.param == "live":
        return streamed
    preset = RVAEEnhancer if request.param == "default" else RVAEEnhancer.instant
    return lambda x, rate=RATE, **options: preset(weights="librispeech", **options).transform(x, sample_rate=rate)


@pytest.fixture(scope="session")
def enhanced(noisy):
    return RVAEEnhancer.instant("librispeech").transform(noisy)


@pytest.fixture(scope="session")
def trained():
    """Shared: copy it before changing it."""
    return RVAEEnhancer.fast("ffnn", max_epochs=3, n_iter=3, **TINY).fit(SPEECH)


@pytest.fixture
def uncompiled_training(monkeypatch):
    """For tests of what surrounds a few steps, which take far less time to run than to compile."""
    monkeypatch.setattr("keras_rvae.training.learner.xla_works", lambda: False)


@pytest.fixture
def noisy_file(tmp_path, noisy):
    sf.write(tmp_path / "noisy.wav", noisy, RATE)
    return tmp_path / "noisy.wav"


@pytest.fixture
def cli(capfd):
    """Runs the command line in this process, and gives (status, stdout, stderr)."""

    def run(*arguments):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        return status, *capfd.readouterr()

    return run
