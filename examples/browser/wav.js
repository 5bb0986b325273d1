/** A 16-bit WAV. Each channel is a list of arrays of samples. */
export function wav(channels, rate) {
  const count = channels.length, length = channels[0].reduce((sum, part) => sum + part.length, 0);
  const samples = new Int16Array(count * length);
  channels.forEach((parts, channel) => {
    let at = channel;
    for (const part of parts) {
      for (const sample of part) {
        samples[at] = Math.max(-32768, Math.min(32767, Math.round(32768 * sample)));
        at += count;
      }
    }
  });
  const words = (...values) => new Uint32Array(values), halves = (...values) => new Uint16Array(values);
  const format = [words(16), halves(1, count), words(rate, 2 * count * rate), halves(2 * count, 16)];
  const size = samples.byteLength;
  return new Blob(["RIFF", words(36 + size), "WAVEfmt ", ...format, "data", words(size), samples], { type: "audio/wav" });
}
