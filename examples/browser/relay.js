// On the audio thread: sends the microphone's hops to the worker, and plays the ones that come back.

const MOST_WAITING = 6; // hops. Older ones are dropped, so that a hiccup does not add to the delay for good

registerProcessor("relay", class extends AudioWorkletProcessor {
  heard = "result";
  waiting = [];
  played = 0;
  filled = 0;

  constructor({ processorOptions: { hop } }) {
    super();
    this.hop = new Float32Array(hop);
    this.port.onmessage = ({ data }) => {
      this.heard = data.heard;
      if (!data.worker) return;
      this.worker = data.worker;
      this.worker.onmessage = ({ data: both }) => this.waiting.push(both) > MOST_WAITING && this.waiting.splice(1, 3);
    };
  }

  process([[input]], [[output]]) {
    for (let index = 0; index < output.length; index++) {
      this.hop[this.filled++] = input?.[index] ?? 0;
      if (this.filled === this.hop.length) {
        this.worker?.postMessage({ samples: this.hop, sent: Date.now() });
        this.filled = 0;
      }
      if (!this.waiting.length) continue;
      output[index] = this.waiting[0][this.heard][this.played++];
      if (this.played === this.hop.length) {
        this.waiting.shift();
        this.played = 0;
      }
    }
    return true;
  }
});
