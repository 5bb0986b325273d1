/** A 16-bit WAV, from an array of samples for each channel. */
export function wav(channels, rate) {
  const count = channels.length, samples = new Int16Array(count * channels[0].length);
  channels.forEach((channel, number) => channel.forEach((sample, at) => {
    samples[at * count + number] = Math.max(-32768, Math.min(32767, Math.round(32768 * sample)));
  }));
  const words = (...values) => new Uint32Array(values), halves = (...values) => new Uint16Array(values);
  const format = [words(16), halves(1, count), words(rate, 2 * count * rate), halves(2 * count, 16)];
  const size = samples.byteLength;
  return new Blob(["RIFF", words(36 + size), "WAVEfmt ", ...format, "data", words(size), samples], { type: "audio/wav" });
}
