// On the audio thread: sends the microphone's sound to the worker in blocks, and plays the ones that come back.

const BLOCK = 256;
const MOST_WAITING_SECONDS = 0.1; // Older sound is dropped, so that a hiccup does not add to the delay for good.

registerProcessor("relay", class extends AudioWorkletProcessor {
  block = new Float32Array(BLOCK);
  filled = 0;
  waiting = [];

  constructor() {
    super();
    this.port.onmessage = ({ data }) => {
      if (data.worker) (this.worker = data.worker).onmessage = ({ data: samples }) => this.queue(samples);
      if (!data.isLast) return;
      // It follows the blocks through the same port, so none of them is missed.
      this.worker.postMessage({ samples: this.block.slice(0, this.filled), sent: Date.now(), isLast: true });
      this.worker = null;
      this.port.postMessage("ended");
    };
  }

  queue(samples) {
    const most = MOST_WAITING_SECONDS * sampleRate;
    if (this.waiting.push(...samples) > most) this.waiting.splice(0, this.waiting.length - most / 2);
  }

  process([[input]], [[output]]) {
    for (let index = 0; index < output.length; index++) {
      this.block[this.filled++] = input?.[index] ?? 0;
      if (this.filled < BLOCK) continue;
      this.worker?.postMessage({ samples: this.block, sent: Date.now() });
      this.filled = 0;
    }
    output.set(this.waiting.splice(0, output.length));
    return true;
  }
});
