// Times as the axis writes them and as a reader types them, and sets of spans {onset, offset}.

const DAY_S = 86400;
const SAME_TIME_S = 0.011;

function hms(time, decimals = 0) {
  const rounded = Number(time.toFixed(decimals));
  const minutes = String(Math.floor(rounded / 60) % 60).padStart(2, "0");
  const seconds = (rounded % 60).toFixed(decimals).padStart(decimals ? decimals + 3 : 2, "0");
  return `${Math.floor(rounded / 3600)}:${minutes}:${seconds}`;
}

// Seconds after midnight, or null. The clock jumps wherever the recording was paused.
function timeOfDay(item, time) {
  const [since, reading] = item.clock.findLast(([at]) => at <= time) ?? [0, null];
  return reading === null ? null : reading + time - since;
}

const hasClock = (item) => timeOfDay(item, item.shown.to) !== null;
const showsClock = (item) => settings.axis === "clock" && hasClock(item);

function clockText(item, time, decimals = 0) {
  const text = hms(Number(timeOfDay(item, time).toFixed(decimals)) % DAY_S, decimals);
  return text.replace(/^\d:/, "0$&");
}

function axisText(item, time, decimals = 0) {
  return showsClock(item) ? clockText(item, time, decimals) : hms(time, decimals);
}

const spanText = (item, { onset, offset }) =>
  `${axisText(item, onset, 1)} to ${axisText(item, offset, 1)}`;

// With colons, a time is as on the axis; without, seconds of the file. Anything else is NaN.
function parseTime(item, typed) {
  const text = typed.trim().replace(/\s*s$/i, "");
  const match = /^(?:(?:(\d+):)?(\d+):)?(\d+(?:[.,]\d+)?)$/.exec(text);
  // To some, 1,234 is over a thousand.
  if (!match || /^[1-9]\d{0,2},\d{3}$/.test(text)) return NaN;
  const [hours, minutes] = [match[1], match[2]].map((part) => Number(part ?? 0));
  const seconds = Number(match[3].replace(",", "."));
  if (!match[2]) return seconds;
  if (seconds >= 60 || (match[1] && minutes >= 60)) return NaN;
  const time = 3600 * hours + 60 * minutes + seconds;
  if (!showsClock(item)) return time;
  // On a clock, 13:05 could be hours and minutes, or minutes and seconds.
  return match[1] && time < DAY_S ? timeInFile(item, time) : NaN;
}

// Infinite if the clock never showed that within the item's EEG.
function timeInFile(item, reading) {
  const { from, to } = item.shown;
  const starts = [from, ...item.clock.map(([at]) => at).filter((at) => from < at && at < to)];
  const times = starts.map((start) => {
    const ahead = (reading - timeOfDay(item, start) + SAME_TIME_S) % DAY_S;
    return start + ((ahead + DAY_S) % DAY_S) - SAME_TIME_S;
  });
  return times.find((time, n) => time <= (starts[n + 1] ?? to + SAME_TIME_S)) ?? Infinity;
}

const spanOf = ({ from, to }) => ({ onset: from, offset: to });
const overlaps = (a, b) => Math.min(a.offset, b.offset) - Math.max(a.onset, b.onset) > 1e-5;
const totalLength = (spans) => spans.reduce((sum, { onset, offset }) => sum + offset - onset, 0);

function union(spans) {
  const joined = [];
  for (const { onset, offset } of [...spans].sort((a, b) => a.onset - b.onset)) {
    const last = joined.at(-1);
    if (last && onset <= last.offset) last.offset = Math.max(last.offset, offset);
    else joined.push({ onset, offset });
  }
  return joined;
}

function without(spans, holes) {
  let rest = union(spans);
  for (const hole of holes) {
    rest = rest.flatMap(({ onset, offset }) =>
      [
        { onset, offset: Math.min(offset, hole.onset) },
        { onset: Math.max(onset, hole.offset), offset },
      ].filter((part) => part.offset - part.onset > SAME_TIME_S),
    );
  }
  return rest;
}

function within(spans, { from, to }) {
  return spans
    .map((s) => ({ ...s, onset: Math.max(s.onset, from), offset: Math.min(s.offset, to) }))
    .filter(({ onset, offset }) => onset < offset);
}
