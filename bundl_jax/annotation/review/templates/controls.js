// Keys, buttons and the pointer.

const PAGES_S = [2, 5, 10, 15, 20, 30, 60];
const CURSOR_STEP_S = 0.5;
const NEW_MARK_S = 10;

const snap = (time) => Math.round(time * 10) / 10;

function commit() {
  saveWork();
  render();
}

function scrollPageTo(from) {
  const item = currentItem();
  view.from = clamp(from, item.from, Math.max(item.from, item.to - work.pageS));
}

function moveCursor(time) {
  view.cursor = clamp(time, currentItem().from, currentItem().to);
}

function centreOn(time) {
  moveCursor(time);
  scrollPageTo(Math.round(view.cursor - work.pageS / 2));
}

function openItem(index) {
  work.index = clamp(index, 0, items.length - 1);
  const item = currentItem();
  const marks = shownMarks(item);
  const edges = [...marks.map((mark) => mark.onset), ...marks.map((mark) => mark.offset)];
  // Where the proposal departs most from the label is what the reviewer is asked about.
  if (item.given && item.proposed && marks.length === 1) {
    const shift = (edge) => Math.abs(item.given[edge] - item.proposed[edge]);
    if (shift("offset") > shift("onset")) edges.reverse();
  }
  centreOn(edges.find((time) => item.from <= time && time <= item.to) ?? item.from);
  element("items").children[work.index].scrollIntoView({ block: "nearest" });
}

function answer(verdict) {
  setVerdict(verdict);
  const isDone = answeredItems().length === items.length;
  say(`Item ${work.index + 1}: ${verdict}.${isDone ? " All are answered; export them." : ""}`);
  if (work.index < items.length - 1) openItem(work.index + 1);
}

function undo() {
  if (!work.history.length) return;
  const index = undoLast();
  if (index !== work.index) openItem(index);
  say(`Undid the last change to item ${index + 1}.`);
}

function turnPage(pages) {
  scrollPageTo(view.from + pages * work.pageS);
  moveCursor(clamp(view.cursor + pages * work.pageS, view.from, view.from + work.pageS));
}

function stepCursor(steps) {
  moveCursor(view.cursor + steps * CURSOR_STEP_S);
  if (view.cursor < view.from || view.cursor > view.from + work.pageS) centreOn(view.cursor);
}

function setPageLength(pageS) {
  work.pageS = pageS;
  centreOn(view.cursor);
}

function neighbour(choices, value, steps) {
  return choices[clamp(choices.indexOf(value) + steps, 0, choices.length - 1)];
}

// With several seizures, each press goes on to the next.
function jumpTo(edge) {
  const item = currentItem();
  const times = shownMarks(item).map((mark) => mark[edge]).sort((a, b) => a - b);
  if (!times.length) return say("Nothing is marked.");
  const time = times.find((t) => Math.min(t, item.to) > view.cursor) ?? times[0];
  centreOn(time);
  if (time !== view.cursor) say(`The ${edge}, at ${clock(time, 1)}, is outside this stretch.`);
}

function nearestMark() {
  const distances = shownMarks(currentItem()).map((mark) =>
    Math.max(mark.onset - view.cursor, view.cursor - mark.offset),
  );
  return distances.indexOf(Math.min(...distances));
}

function addMark(onset, offset) {
  const item = currentItem();
  const mark = { onset: Math.max(onset, item.from), offset: Math.min(offset, item.to) };
  const added = marksFrom(item, mark);
  if (added.length) setMarks([...shownMarks(item), ...added]);
  else say("There is no room for a seizure at the cursor.");
}

function removeMark(number) {
  if (number >= 0) setMarks(shownMarks(currentItem()).filter((_, n) => n !== number));
}

function edgeAtCursor(edge) {
  const time = snap(view.cursor);
  if (nearestMark() >= 0) setEdge(nearestMark(), edge, time);
  else if (edge === "onset") addMark(time, Infinity);
  else addMark(0, time);
}

function takeTimes(kind) {
  const item = currentItem();
  if (item[kind]) setMarks(marksFrom(item, item[kind]));
  else say(`This item has no ${kind} seizure.`);
}

function exportTable() {
  const answered = answeredItems().length;
  if (content.mode === "label" && !answered) return say("Nothing is answered yet.");
  const edited = items.filter((item) => work.answers[item.slot]?.verdict === null).length;
  const leftOut = edited ? ` Edited but not answered, so not applied: ${edited}.` : "";
  say(`Exported ${downloadTable()}, with ${answered} of ${items.length} answered.${leftOut}`);
}

// Each is a button's id, a key, or both.
const ACTIONS = [
  ["yes", "y", () => answer("yes")],
  ["maybe", "m", () => answer("maybe")],
  ["no", "n", () => answer("no")],
  ["next", "j", () => openItem(work.index + 1)],
  ["previous", "k", () => openItem(work.index - 1)],
  ["undo", "u", undo],
  ["earlier", "arrowleft", () => turnPage(-1)],
  ["later", "arrowright", () => turnPage(1)],
  ["to-onset", "i", () => jumpTo("onset")],
  ["to-offset", "o", () => jumpTo("offset")],
  ["use-given", "g", () => takeTimes("given")],
  ["use-proposed", "p", () => takeTimes("proposed")],
  ["add", "a", () => addMark(snap(view.cursor), snap(view.cursor) + NEW_MARK_S)],
  ["help", "?", () => element("keys").showModal()],
  ["export", null, exportTable],
  [null, "x", () => removeMark(nearestMark())],
  [null, "s", () => edgeAtCursor("onset")],
  [null, "e", () => edgeAtCursor("offset")],
  [null, "shift+arrowleft", () => stepCursor(-1)],
  [null, "shift+arrowright", () => stepCursor(1)],
  [null, "arrowup", () => (work.rowUv = neighbour(ROWS_UV, work.rowUv, -1))],
  [null, "arrowdown", () => (work.rowUv = neighbour(ROWS_UV, work.rowUv, 1))],
  [null, "+", () => setPageLength(neighbour(PAGES_S, work.pageS, -1))],
  [null, "-", () => setPageLength(neighbour(PAGES_S, work.pageS, 1))],
];
const KEYS = new Map(ACTIONS.map(([, key, action]) => [key, action]));
// Held down, these would answer items that nobody has looked at.
const NO_REPEAT = new Set("ymnax");

function onKey(event) {
  if (event.target.matches("input, select")) {
    if (event.key === "Enter" || event.key === "Escape") event.target.blur();
    return;
  }
  if (!items.length || element("keys").open || event.altKey) return;
  const key = event.key.toLowerCase();
  let action = (event.shiftKey && KEYS.get(`shift+${key}`)) || KEYS.get(key);
  if (event.ctrlKey || event.metaKey) action = key === "z" && !event.shiftKey && undo;
  if (!action || (event.repeat && NO_REPEAT.has(key))) return;
  event.preventDefault();
  action();
  commit();
}

function timeAt(area, event) {
  const { left, width } = area.getBoundingClientRect();
  const [from, to] = [Number(area.dataset.from), Number(area.dataset.to)];
  return from + clamp((event.clientX - left) / width, 0, 1) * (to - from);
}

function edgeDragger({ mark, edge }, follow) {
  const number = Number(mark);
  let undoable = true;
  return (time) => {
    const item = currentItem();
    const { onset, offset } = answerOf(item).marks[number];
    const shown = clamp(snap(time), item.from, item.to);
    const stopped =
      edge === "onset"
        ? Math.min(shown, offset - SHORTEST_MARK_S)
        : Math.max(shown, onset + SHORTEST_MARK_S);
    setEdge(number, edge, stopped, { undoable });
    undoable = false;
    follow(stopped);
  };
}

function listenToPointer(id) {
  const area = element(id).querySelector(".area");
  const follow = id === "overview" ? centreOn : moveCursor;
  let drag = null;
  area.onpointerdown = (event) => {
    if (event.button !== 0) return;
    const isHandle = event.target.matches(".handle");
    drag = isHandle ? edgeDragger(event.target.dataset, follow) : follow;
    // The handle is replaced at every redraw, so the area holds the pointer.
    area.setPointerCapture(event.pointerId);
    if (!isHandle) area.onpointermove(event);
  };
  area.onpointermove = (event) => {
    if (drag) {
      drag(timeAt(area, event));
      render();
    } else if (id === "eeg") {
      moveCursor(timeAt(area, event));
      drawCursor();
    }
  };
  area.onlostpointercapture = () => {
    drag = null;
    commit();
  };
  // A key that changed the item or its marks would leave the drag holding another seizure.
  addEventListener("keydown", () => (drag = null));
}

function listenToFields() {
  const markOf = (event) => Number(event.target.closest(".mark").dataset.mark);
  element("marks").onchange = (event) => {
    const { name, valueAsNumber } = event.target;
    if (Number.isFinite(valueAsNumber)) {
      setEdge(markOf(event), name, valueAsNumber);
      centreOn(valueAsNumber);
    }
    commit();
  };
  element("marks").onclick = (event) => {
    if (!event.target.matches("button")) return;
    removeMark(markOf(event));
    commit();
  };
  element("rater").oninput = (event) => {
    work.rater = event.target.value;
    saveWork();
  };
  for (const [id, choices, unit, choose] of [
    ["page-length", PAGES_S, "s", setPageLength],
    ["gain", ROWS_UV, "µV", (rowUv) => (work.rowUv = rowUv)],
  ]) {
    element(id).append(...choices.map((value) => new Option(`${value} ${unit}`, value)));
    element(id).onchange = (event) => {
      choose(Number(event.target.value));
      event.target.blur();
      commit();
    };
  }
}

function start() {
  say(loadWork() || "Your work stays in this browser until you export it.");
  work.rowUv ??= defaultRowUv();
  element("review").hidden = !items.length;
  element("nothing").hidden = items.length > 0;
  const thenCommit = (action) => (argument) => {
    action(argument);
    commit();
  };
  buildList(thenCommit(openItem));
  for (const [id, , action] of ACTIONS) if (id) element(id).onclick = thenCommit(action);
  listenToFields();
  ["eeg", "overview"].forEach(listenToPointer);
  addEventListener("keydown", onKey);
  // The same page in another tab: take over its answers, so that neither overwrites the other's.
  addEventListener("storage", (event) => {
    if (event.key !== STORAGE_KEY) return;
    const { index, pageS } = work;
    loadWork();
    Object.assign(work, { index, pageS });
    render();
  });
  addEventListener("beforeunload", (event) => {
    if (!isStored && !isExported) event.preventDefault();
  });
  new ResizeObserver(render).observe(element("eeg"));
  if (items.length) openItem(work.index);
  commit();
}

start();
