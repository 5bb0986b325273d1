// A worker that runs the exported model, so that neither the page nor the sound waits for it.

import * as ort from "./built/ort.wasm.min.mjs";
import { wav } from "./wav.js";

const RECORDED_MINUTES = 30;
const MOST_LATE_MS = 1500; // later hops are dropped, or a slow device would fall ever further behind

ort.env.wasm.numThreads = 1;
let session, rate, latency, hop, stateSize;
let current = 0; // a newer job ends the one before it
let recording;

/** A function from each hop of one channel to the model's outputs. Await each call before the next. */
function newStream() {
  let state = new ort.Tensor(new Float32Array(stateSize));
  return async (samples) => {
    const outputs = await session.run({ audio: new ort.Tensor(samples), state });
    state = outputs.next_state;
    return { speech: outputs.speech.data, presence: outputs.speech_presence.data[0] };
  };
}

/** onnxruntime-web does not show a model's metadata, whose entries are the last bytes of the file. */
function metadata(bytes, key) {
  const tail = new TextDecoder("latin1").decode(bytes.subarray(-100));
  return Number(tail.match(new RegExp(`${key}\x12.(\\d+)`, "s"))[1]);
}

const commands = {
  async load() {
    const response = await fetch("built/live.onnx");
    if (!response.ok) throw new Error("built/live.onnx is missing");
    const bytes = new Uint8Array(await response.arrayBuffer());
    [rate, latency] = ["sample_rate", "latency"].map((key) => metadata(bytes, key));
    session = await ort.InferenceSession.create(bytes);
    [hop, stateSize] = session.inputMetadata.map((input) => input.shape[0]);
    postMessage({ kind: "loaded", rate, hop, latency });
  },

  async file({ job, channels }) {
    current = job;
    const length = channels[0].length, results = [];
    for (const samples of channels) {
      const enhance = newStream(), speech = new Float32Array(length + latency + hop);
      for (let at = 0; at < length + latency; at += hop) {
        const audio = new Float32Array(hop);
        audio.set(samples.subarray(at, at + hop));
        speech.set((await enhance(audio)).speech, at);
        if (at % (64 * hop) === 0) {
          postMessage({ kind: "progress", job, share: (results.length + at / length) / channels.length });
          await new Promise((resolve) => setTimeout(resolve)); // lets a newer job in
          if (job !== current) return;
        }
      }
      results.push([speech.subarray(latency, latency + length)]);
    }
    postMessage({ kind: "finished", job, input: wav(channels.map((x) => [x]), rate), result: wav(results, rate) });
  },

  cancel() {
    current = 0;
  },

  /** Hops come from the audio thread through `port`, and go back to it beside the input of the same moment. */
  listen({ job, port }) {
    current = job;
    const enhance = newStream(), delayed = new Float32Array(latency + hop), kept = { input: [], result: [] };
    recording = { port, kept, queue: Promise.resolve() };
    port.onmessage = ({ data: { samples, sent } }) => {
      recording.queue = recording.queue.then(async () => {
        if (Date.now() - sent > MOST_LATE_MS) return postMessage({ kind: "behind", job });
        delayed.copyWithin(0, hop).set(samples, latency);
        const input = delayed.slice(0, hop), { speech: result, presence } = await enhance(samples);
        port.postMessage({ input, result });
        postMessage({ kind: "presence", job, presence });
        kept.input.push(input);
        kept.result.push(result);
        if (kept.input.length * hop > RECORDED_MINUTES * 60 * rate) Object.values(kept).forEach((hops) => hops.shift());
      }).catch(fail);
    };
  },

  async stop({ job }) {
    const { port, kept, queue } = recording;
    port.close();
    await queue;
    postMessage({ kind: "finished", job, input: wav([kept.input], rate), result: wav([kept.result], rate) });
  },
};

function fail(error) {
  postMessage({ kind: "failed", job: current, message: String(error.message ?? error) });
}

onmessage = ({ data }) => Promise.resolve(commands[data.kind](data)).catch(fail);
