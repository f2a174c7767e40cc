// From an item's packed blocks to filtered traces in a montage. Only one item is held at a time.

let loaded = { item: null, channels: null, failure: "" };
let derived = { source: null, key: "", chains: [] };

// Undoes `_pack` in excerpts.py, into `channels` from the sample `first` on.
async function unpackBlock(number, channels, first) {
  const text = atob(element(`block-${number}`).textContent);
  const packed = new Uint8Array(text.length);
  for (let n = 0; n < text.length; n++) packed[n] = text.charCodeAt(n);
  const stream = new Response(packed).body.pipeThrough(new DecompressionStream("deflate"));
  const buffer = await new Response(stream).arrayBuffer();
  const powers = new Int8Array(buffer, 0, channels.length);
  const bytes = new Uint8Array(buffer, channels.length);
  const plane = bytes.length / 4;
  const length = plane / channels.length;
  channels.forEach((microvolts, row) => {
    const step = 2 ** powers[row];
    for (let n = 0, at = row * length, level = 0; n < length; n++, at++) {
      const high = (bytes[at + 2 * plane] << 16) | (bytes[at + 3 * plane] << 24);
      const folded = bytes[at] | (bytes[at + plane] << 8) | high;
      level += (folded >>> 1) ^ -(folded & 1);
      microvolts[first + n] = level * step;
    }
  });
}

async function loadSignal(item, whenDone) {
  if (loaded.item === item) return;
  const loading = (loaded = { item, channels: null, failure: "" });
  if (!item.n_samples) return;
  const { n_eeg, ecg } = content.layouts[item.layout];
  const channels = Array.from({ length: n_eeg + ecg.length }, () => new Float32Array(item.n_samples));
  try {
    const size = content.block_samples;
    await Promise.all(item.blocks.map((number, n) => unpackBlock(number, channels, n * size)));
    loading.channels = channels;
  } catch {
    loading.failure = "Its samples cannot be unpacked. Copy the page again, or use a newer browser.";
  }
  if (loaded === loading) whenDone();
}

const montagesOf = (item) => (item.n_samples ? content.layouts[item.layout].montages : []);

function montageOf(item) {
  return montagesOf(item).find(({ name }) => name === settings.montage) ?? montagesOf(item)[0];
}

// Sections [b0, b1, b2, a1, a2]. As in an EEG machine they run forwards only, so that nothing shows
// before it happens, and are 3 dB down at the frequency set.
function filterSections(sfreq, notchHz) {
  const { lowHz, highHz } = settings;
  const applies = (hz) => hz > 0 && hz < sfreq / 2;
  const warped = (hz) => Math.tan((Math.PI * hz) / sfreq);
  const sections = [];
  if (applies(lowHz)) {
    const k = warped(lowHz);
    sections.push([1, -1, 0, k - 1, 0].map((c) => c / (1 + k)));
  }
  if (applies(highHz)) {
    const k = warped(highHz);
    const butterworth = [k * k, 2 * k * k, k * k, 2 * (k * k - 1), 1 - Math.SQRT2 * k + k * k];
    sections.push(butterworth.map((c) => c / (1 + Math.SQRT2 * k + k * k)));
  }
  if (applies(notchHz)) {
    const k = warped(notchHz / content.filters.notch_q);
    const middle = -2 * Math.cos((2 * Math.PI * notchHz) / sfreq);
    sections.push([1, middle, 1, middle, 1 - k].map((c) => c / (1 + k)));
  }
  return sections;
}

function filterInPlace(values, sections) {
  // An amplifier's offset would ring, or without a low filter put the trace off its row.
  const offset = settings.lowHz ? values[0] : values.reduce((a, b) => a + b) / values.length;
  for (let n = 0; n < values.length; n++) values[n] -= offset;
  for (const [b0, b1, b2, a1, a2] of sections) {
    for (let n = 0, first = 0, second = 0; n < values.length; n++) {
      const input = values[n];
      const output = b0 * input + first;
      first = b1 * input - a1 * output + second;
      second = b2 * input - a2 * output;
      values[n] = output;
    }
  }
}

function deriveTrace(trace, sections) {
  const microvolts = new Float32Array(loaded.item.n_samples);
  for (const [row, weight] of trace.terms) {
    const recorded = loaded.channels[row];
    for (let n = 0; n < microvolts.length; n++) microvolts[n] += weight * recorded[n];
  }
  filterInPlace(microvolts, sections);
  return { ...trace, microvolts };
}

// The height of a usual heartbeat: the median of the largest swing in every two seconds.
function beatUv(microvolts, sfreq) {
  const peaks = [];
  for (let n = 0, size = Math.ceil(2 * sfreq); n < microvolts.length; n += size) {
    peaks.push(Math.max(...microvolts.subarray(n, n + size).map(Math.abs)));
  }
  return peaks.sort((a, b) => a - b)[peaks.length >> 1];
}

// Chains of {label, side, microvolts}, with the ECG last. None until the item is unpacked.
function tracesOf(item) {
  if (loaded.item !== item || !loaded.channels) return [];
  const montage = montageOf(item);
  const key = [montage.name, settings.lowHz, settings.highHz, settings.notchHz].join();
  if (derived.source !== loaded || derived.key !== key) {
    const { n_eeg, ecg } = content.layouts[item.layout];
    const sections = filterSections(item.sfreq, notchOf(item));
    const chains = montage.chains.map((chain) => chain.map((t) => deriveTrace(t, sections)));
    const leads = ecg
      .map((label, n) => deriveTrace({ label, side: "ecg", terms: [[n_eeg + n, 1]] }, sections))
      .map((lead) => ({ ...lead, beatUv: beatUv(lead.microvolts, item.sfreq) }));
    derived = { source: loaded, key, chains: leads.length ? [...chains, leads] : chains };
  }
  return derived.chains;
}
