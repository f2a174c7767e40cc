// Everything around the plots. Users' text enters the page only as text nodes.

function make(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

function say(sentence, className = "") {
  Object.assign(element("status"), { textContent: sentence, title: sentence, className });
}

const refuse = (sentence) => say(sentence, "refusal");
const noteOn = (item) => (isBlind(item) ? "" : item.note);

function buildList(onChoice) {
  const entries = items.map((item, index) => {
    const name = make("span", {}, `${index + 1}. ${recordings[item.recording].file}`);
    const button = make("button", { onclick: () => onChoice(index) }, name, make("b"), make("small"));
    return make("li", {}, button);
  });
  element("items").replaceChildren(...entries);
}

function buildAnswers() {
  Object.entries(CHOICES).forEach(([id, { words }], n) => {
    const parts = [make("span", {}, words), " ", make("kbd", {}, String(n + 1))];
    element("verdicts").append(make("button", { id, className: id }, ...parts));
  });
}

function showProgress() {
  element("progress").textContent = `${answeredItems().length} of ${items.length} answered`;
  element("list").ariaExpanded = !element("drawer").hidden;
  element("items").querySelectorAll("button").forEach((button, index) => {
    const item = items[index];
    const answer = work.answers[item.slot];
    Object.assign(button.querySelector("b"), {
      textContent: answer ? (CHOICES[answer.choice]?.short ?? "edited, not answered") : "",
      className: answer?.choice ?? "",
    });
    button.querySelector("small").textContent = `${hms(item.from)} ${noteOn(item)}`;
    button.setAttribute("aria-current", index === settings.index);
  });
  if (element("rater").value !== work.rater) element("rater").value = work.rater;
  Object.assign(element("storage-alert"), {
    hidden: isStored,
    textContent:
      "This browser is not storing your work: it is lost if you reload or close the page. " +
      "Export before you do.",
  });
}

function showItem(item) {
  const { file, subject } = recordings[item.recording];
  const noEeg = item.n_samples ? loaded.failure : item.warnings.join(" ");
  const band = `Up to ${Math.round(item.sfreq / 2)} Hz`;
  const texts = {
    position: `${settings.index + 1}`,
    file,
    subject: `${subject ? `${subject}, ` : ""}${axisText(item, item.from)} to ${axisText(item, item.to)}`,
    note: noteOn(item),
    "no-eeg": noEeg && `No EEG to show. ${noEeg}`,
    bandwidth: noEeg ? "" : `${band}, negative up`,
  };
  for (const [id, text] of Object.entries(texts)) {
    Object.assign(element(id), { textContent: text, title: text });
  }
  element("no-eeg").hidden = !noEeg;
  element("eeg").ariaBusy = !noEeg && !loaded.channels;
  Object.assign(element("warnings"), {
    hidden: Boolean(noEeg) || !item.warnings.length,
    textContent: `${item.warnings.length} warning${item.warnings.length > 1 ? "s" : ""}`,
    title: item.warnings.join("\n"),
  });
  element("undo").disabled = !work.history.length;
  element("previous").disabled = settings.index === 0;
  element("next").disabled = settings.index === items.length - 1;
  const comment = work.comments[item.slot] ?? "";
  if (element("comment").value !== comment) element("comment").value = comment;
  showAnswers(item);
  showMarks(item);
}

function showAnswers(item) {
  for (const choice of Object.keys(CHOICES)) {
    // The buttons keep their places, so that a click never meets another answer than before.
    const isUsed = (other) => (choice === "keep" ? other.given : other.proposed);
    element(choice).hidden = ["keep", "accept"].includes(choice) && !items.some(isUsed);
    element(choice).disabled = !isOffered(item, choice);
    element(choice).setAttribute("aria-pressed", answerOf(item).choice === choice);
  }
  element("accept").title = proposalOf(item).map((span) => spanText(item, span)).join();
  element("keep").title = union(labelsOf(item)).map((span) => spanText(item, span)).join(", ");
  for (const id of ["no", "artefact"]) element(id).title = item.given ? "Deletes the label" : "";
}

function showWarnings() {
  const entries = currentItem().warnings.map((warning) => make("li", {}, warning));
  element("warning-list").querySelector("ul").replaceChildren(...entries);
  element("warning-list").showModal();
}

// Each select: its setting, and its [value, words] for an item.
const hzText = (hz) => (hz ? `${hz} Hz` : "Off");
const inHz = (values) => values.map((hz) => [hz, hzText(hz)]);
const PAGES_S = [2, 5, 10, 15, 20, 30, 60];
const SELECTS = {
  montage: ["montage", (item) => montagesOf(item).map(({ name }) => [name, name])],
  sensitivity: [
    "sensitivity",
    (item) => [
      ["auto", item.sensitivity ? `${item.sensitivity} µV/mm (auto)` : "Auto"],
      ...content.sensitivities.map((s) => [s, `${s} µV/mm`]),
    ],
  ],
  "page-length": ["pageS", () => PAGES_S.map((s) => [s, `${s} s/page`])],
  low: ["lowHz", () => inHz([0, 0.1, 0.3, 0.5, 1, 1.6, 3, 5])],
  high: ["highHz", () => inHz([15, 30, 35, 50, 70, 100, 0])],
  notch: ["notchHz", (item) => [["auto", `${hzText(item.notch_hz)} (auto)`], ...inHz([0, 50, 60])]],
  axis: ["axis", (item) => [["elapsed", "Elapsed time"], ["clock", "Clock time"]].slice(0, 1 + hasClock(item))],
};

function showSettings(item) {
  for (const [id, [name, optionsFor]] of Object.entries(SELECTS)) {
    const [select, options] = [element(id), optionsFor(item)];
    if (select.dataset.options !== options.join()) {
      select.dataset.options = options.join();
      select.replaceChildren(...options.map(([value, words]) => new Option(words, value)));
    }
    select.selectedIndex = Math.max(0, options.findIndex(([value]) => value === settings[name]));
  }
  for (const name of ["annotations", "blind"]) element(name).checked = settings[name];
}

const refusedField = () => document.querySelector('.mark [aria-invalid="true"]');

function clearRefusedFields() {
  for (const field of element("marks").querySelectorAll("input")) field.ariaInvalid = false;
}

// Rows are kept while they exist, and so is text that is being typed or was refused.
function showMarks(item) {
  const marks = marksOf(item);
  const rows = element("marks").children;
  while (rows.length > marks.length) rows[rows.length - 1].remove();
  while (rows.length < marks.length) element("marks").append(markRow(rows.length));
  marks.forEach((mark, number) => {
    for (const field of rows[number].querySelectorAll("input")) {
      if (field.ariaInvalid === "true" || field.dataset.isTyping) continue;
      field.value = axisText(item, mark[field.name], 2).replace(/0$/, "");
    }
    rows[number].querySelector("output").value = `${totalLength([mark]).toFixed(1)} s`;
  });
}

function markRow(number) {
  const field = (name, words) =>
    make("label", {}, words, make("input", { name, autocomplete: "off", spellcheck: false }));
  const row = make(
    "div",
    { className: "row mark" },
    field("onset", "Onset "),
    field("offset", "Offset "),
    make("output"),
    make("button", { title: "Remove this mark (X)", ariaLabel: "Remove this mark" }, "×"),
  );
  row.dataset.mark = number;
  return row;
}

function render() {
  showProgress();
  const item = currentItem();
  if (!item) return;
  loadSignal(item, commit);
  showItem(item);
  showSettings(item);
  drawEeg(item);
  drawOverview(item);
  drawCursor();
}

// Drawing notes what is on screen, so it comes before saving.
function commit() {
  render();
  saveWork();
  showProgress();
}
