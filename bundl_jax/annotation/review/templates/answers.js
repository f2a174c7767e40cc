// The reviewer's work: what it is, how it is undone, and how it outlives a reload.
// The scripts of this folder are joined into one module. Times are seconds of the source file.

const element = (id) => document.getElementById(id);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

const content = JSON.parse(element("content").textContent);
const { items, recordings } = content;
const STORAGE_KEY = `bundl-review:${content.fingerprint}`;
const MAX_UNDO = 200;
const SHORTEST_MARK_S = 0.1;

// `answers` maps a slot to {verdict, marks}; a null verdict means edited but not answered.
// `history` holds what each change replaced.
const work = { rater: content.rater, index: 0, answers: {}, history: [], pageS: 10, rowUv: null };
let isStored = true;
let isExported = true;

items.forEach((item, index) => {
  const isGiven = (label) => item.given && overlaps(label, item.given);
  item.replaces = recordings[item.recording].labels.filter(isGiven);
  // Items about the same label share one answer, or the export would hold two versions of it.
  item.slot = item.replaces.length
    ? items.findIndex((other) => other.replaces[0] === item.replaces[0])
    : index;
});

function overlaps(a, b) {
  return Math.min(a.offset, b.offset) - Math.max(a.onset, b.onset) > 1e-5;
}

// A corrected seizure may run on beyond what is shown; a new label may not.
function limits(item) {
  const { from, to } = content.mode === "label" ? item : recordings[item.recording];
  return [from, typeof to === "number" ? to : Infinity];
}

function marksFrom(item, event) {
  if (!event) return [];
  const [onset, offset] = [event.onset, event.offset].map((time) => clamp(time, ...limits(item)));
  return onset < offset ? [{ onset, offset }] : [];
}

const currentItem = () => items[work.index];

function answerOf(item) {
  const untouched = { verdict: null, marks: marksFrom(item, item.proposed ?? item.given) };
  return work.answers[item.slot] ?? untouched;
}

function setAnswer(answer, { undoable = true } = {}) {
  const { slot } = currentItem();
  if (undoable) {
    work.history.push({ index: work.index, answer: work.answers[slot] ?? null });
    work.history = work.history.slice(-MAX_UNDO);
  }
  work.answers[slot] = answer;
  isExported = false;
}

function setVerdict(verdict) {
  const item = currentItem();
  const { marks } = answerOf(item);
  const meansAll = verdict !== "no" && !marks.length;
  setAnswer({ verdict, marks: meansAll ? [{ onset: item.from, offset: item.to }] : marks });
}

// Marking a seizure withdraws a "no", and removing the last one withdraws a "yes" or "maybe".
function setMarks(marks, options) {
  const { verdict } = answerOf(currentItem());
  const stands = (verdict === "no") === !marks.length;
  setAnswer({ verdict: stands ? verdict : null, marks }, options);
}

// An edge that is put past the other one takes it along, keeping the length.
function setEdge(number, edge, time, options) {
  const { marks } = answerOf(currentItem());
  const [low, high] = limits(currentItem());
  let { onset, offset } = marks[number];
  const length = offset - onset;
  if (edge === "onset") {
    onset = clamp(time, low, high - SHORTEST_MARK_S);
    if (onset >= offset) offset = Math.min(onset + length, high);
  } else {
    offset = clamp(time, low + SHORTEST_MARK_S, high);
    if (offset <= onset) onset = Math.max(offset - length, low);
  }
  setMarks(marks.map((mark, n) => (n === number ? { onset, offset } : mark)), options);
}

// Returns the index of the item that changed back.
function undoLast() {
  const { index, answer } = work.history.pop();
  if (answer) work.answers[items[index].slot] = answer;
  else delete work.answers[items[index].slot];
  isExported = false;
  return index;
}

function saveWork() {
  try {
    const stored = { format_version: content.format_version, work };
    localStorage.setItem(STORAGE_KEY, JSON.stringify(stored));
    isStored = true;
  } catch {
    isStored = false;
  }
}

// Returns what to tell the reviewer.
function loadWork() {
  let text = null;
  try {
    text = localStorage.getItem(STORAGE_KEY);
    if (text === null) return "";
    const stored = JSON.parse(text);
    const isSound = stored.work.index in items || !items.length;
    if (stored.format_version !== content.format_version || !isSound) throw new RangeError();
    Object.assign(work, stored.work);
    return Object.keys(work.answers).length ? "Your earlier work was restored." : "";
  } catch {
    return text === null ? "" : "The work stored for this page could not be read.";
  }
}
