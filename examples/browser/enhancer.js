// A worker that runs the exported model, so that neither the page nor the sound waits for it.

import * as ort from "./built/ort.wasm.min.mjs";
import { resampler } from "./resample.js";
import { wav } from "./wav.js";

const RECORDED_MINUTES = 30;
const MOST_LATE_MS = 500; // Later hops are not played, or a slow device would fall ever further behind.

ort.env.wasm.numThreads = 1;
let session, rate, latency, hop, stateSize;
let current = 0; // a newer job ends the one before it
let heard = "result";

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
    postMessage({ kind: "loaded", rate });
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
      results.push(speech.subarray(latency, latency + length));
    }
    postMessage({ kind: "finished", job, input: wav(channels, rate), result: wav(results, rate) });
  },

  hear(choice) {
    heard = choice.heard;
  },

  /** Blocks at the device's rate come from the audio thread through `port`, and the sound to play goes back. */
  listen({ job, port, deviceRate }) {
    current = job;
    const [toModel, toDevice] = [resampler(deviceRate, rate), resampler(rate, deviceRate)];
    const enhance = newStream(), delayed = new Float32Array(latency + hop), kept = { input: [], result: [] };
    let rest = [], queue = Promise.resolve(), isWhole = true;

    async function take(samples, sent) {
      kept.input.push(samples);
      if (kept.input.length * hop > RECORDED_MINUTES * 60 * rate) Object.values(kept).forEach((hops) => hops.shift());
      if (Date.now() - sent > MOST_LATE_MS) {
        isWhole = false;
        return postMessage({ kind: "behind", job });
      }
      delayed.copyWithin(0, hop).set(samples, latency);
      const { speech, presence } = await enhance(samples);
      port.postMessage(toDevice(heard === "result" ? speech : delayed.slice(0, hop)));
      postMessage({ kind: "presence", job, presence });
      kept.result.push(speech);
    }

    /** If hops were skipped, the whole take is cleaned again, as a file is. */
    async function finish() {
      const input = joined([...kept.input, rest]);
      if (!isWhole) return commands.file({ job, channels: [input] });
      const tail = new Float32Array(latency + 2 * hop);
      tail.set(rest);
      for (let at = 0; at + hop <= tail.length; at += hop) kept.result.push((await enhance(tail.slice(at, at + hop))).speech);
      const result = joined(kept.result).subarray(latency, latency + input.length);
      postMessage({ kind: "finished", job, input: wav([input], rate), result: wav([result], rate) });
    }

    port.onmessage = ({ data: { samples, sent, isLast } }) => {
      queue = queue.then(async () => {
        for (rest.push(...toModel(samples)); rest.length >= hop; ) await take(Float32Array.from(rest.splice(0, hop)), sent);
        if (isLast && job === current) await finish();
      }).catch(fail);
    };
  },
};

function joined(parts) {
  const whole = new Float32Array(parts.reduce((sum, part) => sum + part.length, 0));
  parts.reduce((at, part) => (whole.set(part, at), at + part.length), 0);
  return whole;
}

function fail(error) {
  postMessage({ kind: "failed", job: current, message: String(error.message ?? error) });
}

onmessage = ({ data }) => Promise.resolve(commands[data.kind](data)).catch(fail);
