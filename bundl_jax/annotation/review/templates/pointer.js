// The mouse: dragging to mark, dragging a boundary, the overview and the wheel.

// A hand that slips during a click marks nothing.
const LEAST_DRAG_PX = 5;
const WHEEL_NOTCH_PX = 100;
const NOTCHES_PER_PAGE = 10;

// While a button is held: {area, startX, x, hasMoved, onMove}.
let drag = null;

function timeAt(area, x) {
  const { left, width } = area.getBoundingClientRect();
  const isEeg = area.parentElement.id === "eeg";
  const { from, to } = isEeg ? { from: view.from, to: view.from + settings.pageS } : currentItem().shown;
  return from + clamp((x - left) / width, 0, 1) * (to - from);
}

function edgeDragger({ mark, edge }, follow) {
  let undoable = true;
  return (time) => {
    const { from, to } = limits(currentItem());
    const { onset, offset } = marksOf(currentItem())[mark];
    const stopped =
      edge === "onset"
        ? Math.max(from, Math.min(snap(time), offset - SHORTEST_MARK_S))
        : Math.min(to, Math.max(snap(time), onset + SHORTEST_MARK_S));
    setEdge(Number(mark), edge, stopped, { undoable });
    undoable = false;
    follow(stopped);
  };
}

// The new mark replaces those that it overlaps.
function markDragger(start) {
  const item = currentItem();
  const before = marksOf(item);
  let undoable = true;
  return (time) => {
    moveCursor(time);
    const [onset, offset] = [snap(start), snap(time)].sort((a, b) => a - b);
    const [mark] = cut(item, { onset, offset });
    if (!mark && undoable) return onset < offset && refuse(limitsText(item));
    const marks = mark ? [...before.filter((other) => !overlaps(other, mark)), mark] : before;
    setMarks(marks.sort((a, b) => a.onset - b.onset), { undoable });
    say("");
    undoable = false;
  };
}

// Also after the page has turned under a held button, so that a mark can span pages.
function continueDrag() {
  if (drag?.hasMoved) drag.onMove(timeAt(drag.area, drag.x));
}

function endDrag() {
  drag = null;
  view.isFlying = false;
}

function listenToPointer(id) {
  const area = element(id).querySelector(".area");
  const isOverview = id === "overview";
  area.onpointerdown = (event) => {
    if (event.button !== 0) return;
    const handle = event.target.matches(".handle") && event.target.dataset;
    const x = event.clientX;
    // A time that is being typed comes first.
    document.activeElement.blur();
    let onMove = isOverview ? centreOn : markDragger(timeAt(area, x));
    if (handle) onMove = edgeDragger(handle, isOverview ? centreOn : moveCursor);
    drag = { area, startX: x, x, hasMoved: false, onMove };
    view.isFlying = isOverview;
    // The handle is replaced at every redraw, so the area holds the pointer.
    area.setPointerCapture(event.pointerId);
    (isOverview ? centreOn : moveCursor)(timeAt(area, x));
    render();
  };
  area.onpointermove = (event) => {
    if (drag) {
      drag.x = event.clientX;
      drag.hasMoved ||= Math.abs(drag.x - drag.startX) >= LEAST_DRAG_PX;
      continueDrag();
      render();
    } else if (!isOverview) {
      moveCursor(timeAt(area, event.clientX));
      drawCursor();
    }
  };
  area.onlostpointercapture = () => {
    endDrag();
    commit();
  };
}

function onLabelClick({ offsetX, offsetY }) {
  const row = traceRows.find(({ bottom }) => offsetY < bottom);
  if (!row || offsetX > element("eeg").querySelector(".area").offsetLeft) return;
  settings.faded[fadeKey(currentItem(), row.label)] = !isFaded(currentItem(), row.label);
  commit();
}

function onWheel(event) {
  if (!items.length || event.ctrlKey || event.target.closest?.("nav, dialog")) return;
  event.preventDefault();
  const delta = Math.abs(event.deltaX) > Math.abs(event.deltaY) ? event.deltaX : event.deltaY;
  const notches = event.deltaMode ? Math.sign(delta) : delta / WHEEL_NOTCH_PX;
  scrollBy(clamp(notches / NOTCHES_PER_PAGE, -1, 1) * settings.pageS);
  continueDrag();
  commit();
}
