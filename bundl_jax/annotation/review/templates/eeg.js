// Unpacking an item's samples, and drawing a page of them.

const ROWS_UV = [1, 2, 5, 10, 20, 30, 50, 70, 100, 150, 200, 300, 500, 700, 1000, 2000, 5000];
const CHAIN_GAP_ROWS = 0.5;
// Kept free for the handles' tabs above, and the given and proposed times below.
const HEAD_PX = 8;
const FOOT_PX = 18;

let unpacked = { item: null, channels: [] };

// Only the current item is held unpacked. The layout is that of `_pack` in eeg.py.
function channelsOf(item) {
  if (unpacked.item !== item) {
    const bytes = atob(element(`samples-${items.indexOf(item)}`).textContent);
    const length = Math.ceil(item.n_samples / content.sfreq) * content.sfreq;
    let position = 0;
    const channels = item.groups.flatMap(([, names]) => names).map(() => {
      const microvolts = new Float32Array(length);
      for (let first = 0; first < length; first += content.sfreq) {
        const step = 2 ** ((bytes.charCodeAt(position++) - 128) / 8);
        for (let n = first; n < first + content.sfreq; n++) {
          microvolts[n] = step * ((bytes.charCodeAt(position++) << 24) >> 24);
        }
      }
      return microvolts.subarray(0, item.n_samples);
    });
    unpacked = { item, channels };
  }
  return unpacked.channels;
}

// One gain for the whole page, or a seizure would look no larger than the background.
function defaultRowUv() {
  return ROWS_UV.find((rowUv) => rowUv >= 2.5 * content.amplitude_uv) ?? ROWS_UV.at(-1);
}

function drawChannels(plot, item) {
  const channels = channelsOf(item);
  if (!channels.length) return;
  const rows = channels.length + CHAIN_GAP_ROWS * (item.groups.length - 1) + 1;
  const rowPx = (plot.height - HEAD_PX - FOOT_PX) / rows;
  let y = HEAD_PX + rowPx;
  let number = 0;
  for (const [side, names] of item.groups) {
    const ink = colour(side || "ink");
    for (const name of names) {
      plot.label(name, y, ink);
      drawChannel(plot, item, channels[number++], y, rowPx / work.rowUv, ink);
      y += rowPx;
    }
    y += CHAIN_GAP_ROWS * rowPx;
  }
  const barY = plot.height - FOOT_PX - 2 * rowPx;
  plot.line([[plot.width + 8, barY], [plot.width + 8, barY + rowPx]], colour("ink"), 2);
  plot.text(`${work.rowUv} µV`, plot.width + 13, barY + rowPx / 2, colour("ink"), "left");
}

function drawChannel(plot, item, microvolts, baseline, pxPerUv, ink) {
  const first = Math.max(0, Math.floor((plot.from - item.from) * content.sfreq));
  const last = Math.min(microvolts.length - 1, Math.ceil((plot.to - item.from) * content.sfreq));
  const points = [];
  for (let n = first; n <= last; n++) {
    // A canvas's y grows downwards, so this puts negative up.
    points.push([plot.x(item.from + n / content.sfreq), baseline + microvolts[n] * pxPerUv]);
  }
  plot.clipped(() => plot.line(points, ink, 0.9));
}
