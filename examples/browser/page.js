import { decode } from "./decode.js";

const $ = (selector) => document.querySelector(selector);
const worker = new Worker("enhancer.js", { type: "module" });
const player = $("audio");
const MICROPHONE_FAULTS = {
  NotAllowedError: "The microphone was refused. Allow it in this page's settings, and try again.",
  NotFoundError: "No microphone was found.",
};

let model; // It has the sample rate, once it has loaded.
let job; // The file or the take that is being cleaned. Answers about an earlier one are ignored.
let result; // The last one that was finished. It stays until another is, so that a slip loses nothing.
let microphone; // While it is on.
let nJobs = 0, nChoices = 0;

const heard = () => $("[name=heard]:checked").value;
const holdsAnUnsavedTake = () => Boolean(job?.isTake || (result?.isTake && !result.isSaved));
const mayReplace = () => !holdsAnUnsavedTake() || confirm("Your recording is not saved. Replace it?");

function show(status) {
  $("#status").textContent = status;
  $("#progress").hidden = !job || Boolean(microphone);
  $("#presence").hidden = !microphone;
  $("#finished").hidden = !result || Boolean(job);
  $("#heard").hidden = !microphone && $("#finished").hidden;
  $("#microphone").textContent = `Turn ${microphone ? "off" : "on"} the microphone`;
}

/** What is going on goes on. */
function complain(message) {
  $("#error").textContent = message;
}

function begin(details, status) {
  job = { number: ++nJobs, ...details };
  player.pause();
  $("#progress").removeAttribute("value");
  show(status);
}

async function enhanceFiles([file, ...others]) {
  if (!file || !model) return;
  if (microphone) return complain("Turn off the microphone first.");
  const choice = ++nChoices, before = $("#status").textContent;
  complain("");
  if (!job) show(`Reading ${file.name}…`);
  try {
    const { channels, notes } = await decode(file, model.rate);
    if (choice !== nChoices) return;
    if (!mayReplace()) return void (job || show(before));
    if (others.length) notes.push(`It takes one file at a time, and left out ${others.map(({ name }) => name).join(", ")}.`);
    begin({ name: file.name, notes }, `Cleaning ${file.name}…`);
    worker.postMessage({ kind: "file", job: job.number, channels });
  } catch (error) {
    if (choice !== nChoices) return;
    complain(error.message);
    if (!job) show("");
  }
}

async function listen() {
  if (!mayReplace()) return;
  const choice = ++nChoices;
  complain("");
  let stream, context;
  try {
    const untouched = { echoCancellation: false, noiseSuppression: false, autoGainControl: false };
    stream = await navigator.mediaDevices.getUserMedia({ audio: untouched });
    // It runs at the device's rate, as Firefox connects a microphone at no other.
    context = new AudioContext({ latencyHint: "interactive" });
    await context.audioWorklet.addModule("relay.js");
    if (choice !== nChoices) return release(stream, context);
    const relay = new AudioWorkletNode(context, "relay", { channelCount: 1, channelCountMode: "explicit" });
    const { port1, port2 } = new MessageChannel();
    context.createMediaStreamSource(stream).connect(relay).connect(context.destination);
    microphone = { stream, context, relay };
    begin({ name: "microphone", notes: [], isTake: true }, "Listening. Turn the microphone off to replay or save.");
    relay.port.postMessage({ worker: port1 }, [port1]);
    worker.postMessage({ kind: "listen", job: job.number, port: port2, deviceRate: context.sampleRate }, [port2]);
    stream.getAudioTracks()[0].onended = () => {
      job.notes.push("The microphone was disconnected. This is what was recorded until then.");
      stopListening();
    };
  } catch (error) {
    release(stream, context);
    complain(MICROPHONE_FAULTS[error.name] ?? `The microphone does not work here: ${error.message}`);
  }
}

function release(stream, context) {
  stream?.getTracks().forEach((track) => track.stop());
  context?.close();
}

function stopListening() {
  const { stream, context, relay } = microphone;
  microphone = null;
  release(stream);
  relay.port.onmessage = () => context.close();
  relay.port.postMessage({ isLast: true });
  complain("");
  show("Finishing the recording…");
}

function switchSound() {
  worker.postMessage({ kind: "hear", heard: heard() });
  if (!result || job) return;
  const { currentTime, paused, ended } = player;
  player.src = result.sounds[heard()];
  player.currentTime = ended ? 0 : currentTime;
  if (!paused) player.play().catch(() => {}); // A quick second switch interrupts it.
}

const answers = {
  loaded(sizes) {
    model = sizes;
    $("#choose").disabled = $("#microphone").disabled = false;
    show("Ready.");
  },
  progress({ share }) {
    $("#progress").value = share;
  },
  presence({ presence }) {
    $("meter").value = presence;
  },
  behind() {
    if (microphone) complain("This device cannot keep up, so you hear gaps. The saved recording will be whole.");
  },
  finished(sounds) {
    Object.values(result?.sounds ?? {}).forEach(URL.revokeObjectURL);
    result = { ...job, sounds: { input: URL.createObjectURL(sounds.input), result: URL.createObjectURL(sounds.result) } };
    job = null;
    player.src = result.sounds[heard()];
    $("#name").textContent = result.name;
    $("#note").textContent = result.notes.join(" ");
    const download = `${result.name.replace(/(?<=.)\.[^.]*$/, "")}-clean.wav`;
    Object.assign($("#save"), { href: result.sounds.result, download });
    show(`Done: ${result.name}`);
  },
  failed({ message }) {
    release(microphone?.stream, microphone?.context);
    job = microphone = null;
    show("");
    complain(model ? `It failed: ${message}` : `The model did not load (${message}). Start this page with: make browser`);
  },
};

worker.onmessage = ({ data }) => (!data.job || data.job === job?.number) && answers[data.kind](data);
worker.onerror = () => answers.failed({ message: "onnxruntime-web is missing" });
worker.postMessage({ kind: "load" });

$("#choose").onclick = () => $("#file").click();
$("#file").onchange = ({ target }) => {
  enhanceFiles([...target.files]);
  target.value = ""; // so that the same file can be chosen again
};
$("#microphone").onclick = () => (microphone ? stopListening() : listen());
$("#save").onclick = () => void (result.isSaved = true);
onbeforeunload = (event) => void (holdsAnUnsavedTake() && event.preventDefault());
$("#heard").onchange = switchSound;
for (const kind of ["dragover", "dragleave", "drop"]) {
  document.addEventListener(kind, (event) => {
    event.preventDefault();
    $("#sources").classList.toggle("over", kind === "dragover");
    if (kind === "drop") enhanceFiles([...event.dataTransfer.files]);
  });
}
