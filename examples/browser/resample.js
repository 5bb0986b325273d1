const REACH = 16; // of the filter to either side, in samples at the lower rate

/** A function from each next array of a stream at one rate to the samples that are then ready at another. */
export function resampler(from, to) {
  if (from === to) return (samples) => samples;
  const step = from / to, band = Math.min(1, 1 / step), reach = Math.ceil(REACH / band);
  const weight = (x) => (x ? Math.sin(Math.PI * band * x) / (Math.PI * x) : band) * Math.cos((Math.PI * x) / (2 * reach)) ** 2;
  let held = new Array(reach).fill(0), place = reach;
  return (samples) => {
    const ready = [];
    for (held.push(...samples); place + reach < held.length; place += step) {
      let sum = 0;
      for (let at = Math.ceil(place - reach); at <= place + reach; at++) sum += held[at] * weight(at - place);
      ready.push(sum);
    }
    const used = Math.floor(place - reach);
    [held, place] = [held.slice(used), place - used];
    return Float32Array.from(ready);
  };
}
