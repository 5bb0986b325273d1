// From a file to its samples. The browser decodes them, and Mediabunny tells what else is in the file.

import { ALL_FORMATS, BlobSource, Input } from "./built/mediabunny.min.mjs";

const LOST_SECONDS = 0.25; // Decoders differ by less than this in what they trim.

/** The channels at `rate`, and notes for the user. If it fails, its error's message is for the user too. */
export async function decode(file, rate) {
  const about = await describe(file).catch(() => null);
  if (about && !about.hasSound) throw new Error(`${file.name} has no sound.`);
  let audio;
  try {
    audio = await new OfflineAudioContext(1, 1, rate).decodeAudioData(await file.arrayBuffer());
  } catch {
    if (!about) throw new Error(`${file.name} is not audio that this browser can read. Try a WAV or MP3 file.`);
    throw new Error(`This browser cannot decode the sound of ${file.name} (${about.codec}), or it is damaged. Try a WAV file.`);
  }
  // Browsers leave out the silence before a sound track that starts after its picture.
  const missing = Math.max(0, (about?.end ?? 0) - audio.duration);
  const late = about?.hasPicture ? Math.max(0, Math.min(about.start, missing + LOST_SECONDS)) : 0;
  const channels = Array.from({ length: audio.numberOfChannels }, (_, index) => {
    const samples = new Float32Array(Math.round(late * rate) + audio.length);
    samples.set(audio.getChannelData(index), samples.length - audio.length);
    return samples;
  });
  const notes = about?.hasPicture ? ["Only the sound is saved, in sync with the picture."] : [];
  if (missing - Math.max(0, about?.start ?? 0) > LOST_SECONDS) {
    notes.push(`The file is damaged: only ${audio.duration.toFixed(1)} s of its ${about.end.toFixed(1)} s could be read.`);
  }
  return { channels, notes };
}

async function describe(file) {
  const input = new Input({ source: new BlobSource(file), formats: ALL_FORMATS });
  const [sound, picture] = [await input.getPrimaryAudioTrack(), await input.getPrimaryVideoTrack()];
  if (!sound) return { hasSound: false };
  const zero = Math.max(0, (await picture?.getFirstTimestamp()) ?? 0);
  return {
    hasSound: true,
    hasPicture: Boolean(picture),
    codec: (await sound.getCodec()) ?? (await sound.getInternalCodecId()),
    start: (await sound.getFirstTimestamp()) - zero,
    end: (picture ? await sound.computeDuration() : await sound.getDurationFromMetadata()) - zero,
  };
}
