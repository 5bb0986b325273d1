const $ = (selector) => document.querySelector(selector);
const worker = new Worker("enhancer.js", { type: "module" });
const player = $("audio");
const MICROPHONE_FAULTS = {
  NotAllowedError: "The microphone was refused. Allow it in this page's settings, and try again.",
  NotFoundError: "No microphone was found.",
};

let model; // its rate and hop, once it has loaded
let job = 0; // answers about an earlier one are ignored
let name, sounds, listening;

const heard = () => $("[name=heard]:checked").value;

function show({ status = "", error = "", parts = [] }) {
  $("#status").textContent = status;
  $("#error").textContent = error;
  for (const part of ["progress", "heard", "presence", "finished"]) $(`#${part}`).hidden = !parts.includes(part);
}

/** An earlier result stays, so that a slip loses nothing. */
function fail(error) {
  show({ error, parts: sounds ? ["heard", "finished"] : [] });
}

function begin(newName) {
  stopListening();
  worker.postMessage({ kind: "cancel" });
  player.pause();
  name = newName;
  return ++job;
}

async function enhanceFile(file) {
  if (!file || !model) return;
  if (listening) return void ($("#error").textContent = "Turn off the microphone first.");
  const mine = begin(file.name);
  show({ status: `Reading ${name}…`, parts: ["progress"] });
  $("#progress").removeAttribute("value");
  try {
    const audio = await new OfflineAudioContext(1, 1, model.rate).decodeAudioData(await file.arrayBuffer());
    const channels = Array.from({ length: audio.numberOfChannels }, (_, index) => audio.getChannelData(index));
    if (mine === job) worker.postMessage({ kind: "file", job, channels });
  } catch {
    if (mine === job) fail(`${file.name} is not audio that this browser can read. Try a WAV, MP3 or M4A file.`);
  }
}

async function listen() {
  const mine = begin("microphone");
  show({ status: "Waiting for the microphone…" });
  let stream, context;
  try {
    const untouched = { echoCancellation: false, noiseSuppression: false, autoGainControl: false };
    stream = await navigator.mediaDevices.getUserMedia({ audio: untouched });
    context = new AudioContext({ sampleRate: model.rate, latencyHint: "interactive" });
    await context.audioWorklet.addModule("relay.js");
    if (mine !== job) return release(stream, context);
    const mono = { channelCount: 1, channelCountMode: "explicit" }, { port1, port2 } = new MessageChannel();
    const relay = new AudioWorkletNode(context, "relay", { ...mono, processorOptions: { hop: model.hop } });
    context.createMediaStreamSource(stream).connect(relay).connect(context.destination);
    relay.port.postMessage({ heard: heard(), worker: port1 }, [port1]);
    worker.postMessage({ kind: "listen", job, port: port2 }, [port2]);
    stream.getAudioTracks()[0].onended = finishListening;
    listening = { stream, context, relay };
    $("#microphone").textContent = "Turn off the microphone";
    show({ status: "Listening. Turn the microphone off to replay or save.", parts: ["heard", "presence"] });
  } catch (error) {
    release(stream, context);
    if (mine === job) fail(MICROPHONE_FAULTS[error.name] ?? `The microphone does not work here: ${error.message}`);
  }
}

function release(stream, context) {
  stream?.getTracks().forEach((track) => track.stop());
  context?.close();
}

function stopListening() {
  release(listening?.stream, listening?.context);
  listening = null;
  $("#microphone").textContent = "Turn on the microphone";
}

function finishListening() {
  stopListening();
  worker.postMessage({ kind: "stop", job });
}

function switchSound() {
  if (listening) return listening.relay.port.postMessage({ heard: heard() });
  const { currentTime, paused, ended } = player;
  player.src = sounds[heard()];
  player.currentTime = ended ? 0 : currentTime;
  if (!paused) player.play().catch(() => {}); // a quick second switch interrupts it
}

const answers = {
  loaded(sizes) {
    model = sizes;
    $("#choose").disabled = $("#microphone").disabled = false;
    show({ status: "Ready." });
  },
  progress({ share }) {
    if (!$("#progress").hasAttribute("value")) $("#status").textContent = `Cleaning ${name}…`;
    $("#progress").value = share;
  },
  presence({ presence }) {
    $("meter").value = presence;
  },
  behind() {
    $("#error").textContent = "This device could not keep up, and some sound was dropped.";
  },
  finished({ input, result }) {
    Object.values(sounds ?? {}).forEach(URL.revokeObjectURL);
    sounds = { input: URL.createObjectURL(input), result: URL.createObjectURL(result) };
    player.src = sounds[heard()];
    Object.assign($("#save"), { href: sounds.result, download: `${name.replace(/(?<=.)\.[^.]*$/, "")}-clean.wav` });
    show({ status: `Done: ${name}`, parts: ["heard", "finished"] });
  },
  failed({ message }) {
    stopListening();
    fail(model ? `It failed: ${message}` : `The model did not load (${message}). Start this page with: make browser`);
  },
};

worker.onmessage = ({ data }) => (data.job ?? job) === job && answers[data.kind](data);
worker.onerror = () => answers.failed({ message: "onnxruntime-web is missing" });
worker.postMessage({ kind: "load" });

$("#choose").onclick = () => $("#file").click();
$("#file").onchange = ({ target }) => {
  enhanceFile(target.files[0]);
  target.value = ""; // so that the same file can be chosen again
};
$("#microphone").onclick = () => (listening ? finishListening() : listen());
$("#heard").onchange = switchSound;
for (const kind of ["dragover", "dragleave", "drop"]) {
  document.addEventListener(kind, (event) => {
    event.preventDefault();
    $("#sources").classList.toggle("over", kind === "dragover");
    if (kind === "drop") enhanceFile(event.dataTransfer.files[0]);
  });
}
