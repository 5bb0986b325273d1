"""Clean a WAV with an exported model, hop by hop: python onnx_stream.py live.onnx noisy.wav clean.wav

It needs only `pip install onnxruntime numpy soundfile`. `keras-rvae export -o live.onnx --rate HZ` writes the model.
"""

import os
import sys

os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")

import numpy as np
import onnxruntime
import soundfile

if len(sys.argv) != 4:
    sys.exit(__doc__)
model, source, destination = sys.argv[1:]
if os.path.exists(destination) and os.path.samefile(source, destination):
    sys.exit("the output is the input: name another file")

onnxruntime.disable_telemetry_events()  # Windows does not read the variable above.
options = onnxruntime.SessionOptions()
options.intra_op_num_threads = 1  # its layers are too small to share
session = onnxruntime.InferenceSession(model, options, ["CPUExecutionProvider"])
metadata, shapes = session.get_modelmeta().custom_metadata_map, {x.name: x.shape for x in session.get_inputs()}
rate, latency, (hop,) = int(metadata["sample_rate"]), int(metadata["latency"]), shapes["audio"]

noisy, own_rate = soundfile.read(source, dtype="float32", always_2d=True)
if own_rate != rate:
    sys.exit(f"the recording has {own_rate} Hz and the model {rate}: export one with --rate {own_rate}")


def cleaned(samples):
    state, hops = np.zeros(shapes["state"], np.float32), []
    # Silence at the end pushes out what the model holds back.
    for audio in np.pad(samples, (0, latency + -(len(samples) + latency) % hop)).reshape(-1, hop):
        speech, state = session.run(["speech", "next_state"], {"audio": audio, "state": state})
        hops.append(speech)
    return np.concatenate(hops)[latency : latency + len(samples)]


soundfile.write(destination, np.stack([cleaned(channel) for channel in noisy.T], axis=1), rate)
print(f"wrote {destination}: {len(noisy) / rate:.1f} s of audio")
