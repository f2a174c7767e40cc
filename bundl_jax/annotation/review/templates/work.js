// The reader's work: what it is, how it is undone, and how it outlives a reload.
// The scripts of this folder are joined into one module. Times are seconds of the source file.

const element = (id) => document.getElementById(id);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

const content = JSON.parse(element("content").textContent);
const { items, recordings } = content;
const isLabelling = content.mode === "label";
const STORAGE_KEY = `bundl-review:${content.fingerprint}`;
// Shared by all pages, so that a blind reader's next page does not open on the model.
const BLIND_KEY = "bundl-review:blind";
const MAX_UNDO = 200;

// By slot: `answers` holds {choice, marks, isRevealed}, where a null choice means edited but not
// answered, and `seen` the spans that have been on screen. `history` holds what changes replaced.
const work = { rater: content.rater, answers: {}, comments: {}, seen: {}, history: [] };
const settings = {
  index: 0,
  montage: "",
  sensitivity: "auto",
  pageS: 10,
  lowHz: content.filters.low_hz,
  highHz: content.filters.high_hz,
  notchHz: "auto",
  axis: "elapsed",
  annotations: true,
  faded: {},
  blind: content.blind,
};
let isStored = true;
let isExported = true;

const currentItem = () => items[settings.index];
const sensitivityOf = (item) => (settings.sensitivity === "auto" ? item.sensitivity : settings.sensitivity);
const notchOf = (item) => (settings.notchHz === "auto" ? item.notch_hz : settings.notchHz);

function setAnswer(answer, { undoable = true } = {}) {
  const { slot } = currentItem();
  const before = work.answers[slot] ?? null;
  if (undoable) {
    work.history = [...work.history, { index: settings.index, answer: before }].slice(-MAX_UNDO);
  }
  work.answers[slot] = { ...answer, isRevealed: Boolean(answer.choice || before?.isRevealed) };
  isExported = false;
}

// Returns the index of the item that changed back.
function undoLast() {
  const { index, answer } = work.history.pop();
  if (answer) work.answers[items[index].slot] = answer;
  else delete work.answers[items[index].slot];
  isExported = false;
  return index;
}

function store(key, value) {
  try {
    localStorage.setItem(key, JSON.stringify(value));
    return true;
  } catch {
    return false;
  }
}

function saveWork() {
  isStored = store(STORAGE_KEY, { format_version: content.format_version, work, settings });
}

// Returns what to tell the reader.
function loadWork({ withSettings }) {
  let text = null;
  try {
    if (withSettings) settings.blind ||= localStorage.getItem(BLIND_KEY) === "true";
    text = localStorage.getItem(STORAGE_KEY);
    if (text === null) return "";
    const stored = JSON.parse(text);
    const isSound = stored.settings.index in items || !items.length;
    if (stored.format_version !== content.format_version || !isSound) throw new RangeError();
    Object.assign(work, stored.work);
    if (withSettings) Object.assign(settings, stored.settings);
    return Object.keys(work.answers).length ? "Your earlier work was restored." : "";
  } catch {
    return text === null ? "" : "The work stored for this page could not be read.";
  }
}
