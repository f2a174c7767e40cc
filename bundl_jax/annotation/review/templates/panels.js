// Everything around the plots. Users' text enters the page only as text nodes.

function make(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

const say = (sentence) => (element("status").textContent = sentence);

function buildList(onChoice) {
  const entries = items.map((item, index) => {
    const { file } = recordings[item.recording];
    const button = make(
      "button",
      { title: `${file}\n${item.note}`, onclick: () => onChoice(index) },
      make("span", {}, `${index + 1}. ${file}`),
      make("b"),
      make("small", {}, `${clock(item.from)} ${item.note}`),
    );
    return make("li", {}, button);
  });
  element("items").replaceChildren(...entries);
}

function showProgress() {
  const answered = answeredItems().length;
  element("progress").textContent = `${answered} of ${items.length} answered`;
  Object.assign(element("progress-bar"), { max: items.length || 1, value: answered });
  element("items").querySelectorAll("button").forEach((button, index) => {
    const answer = work.answers[items[index].slot];
    const state = answer ? (answer.verdict ?? "edited") : "";
    Object.assign(button.querySelector("b"), { textContent: state, className: state });
    button.setAttribute("aria-current", index === work.index);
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
  const hasEeg = item.n_samples > 0;
  const texts = {
    file,
    subject: `${subject ? `${subject}, ` : ""}${clock(item.from)} to ${clock(item.to)}`,
    note: item.note,
    warnings: hasEeg ? item.warnings.join(" ") : "",
    "no-eeg": hasEeg ? "" : `No EEG to show. ${item.warnings.join(" ")}`,
    filter: hasEeg ? `${content.band_hz.join("–")} Hz, negative up` : "",
    ask: answerOf(item).marks.length
      ? "Is what is marked a seizure?"
      : "Nothing is marked. Is the whole stretch a seizure?",
  };
  if (answerOf(item).verdict === "no") texts.ask = "You answered that this is no seizure.";
  for (const [id, text] of Object.entries(texts)) element(id).textContent = text;
  element("no-eeg").hidden = hasEeg;
  element("use-given").hidden = !item.given;
  element("use-proposed").hidden = !item.proposed;
  element("undo").disabled = !work.history.length;
  element("previous").disabled = work.index === 0;
  element("next").disabled = work.index === items.length - 1;
  element("page-length").value = work.pageS;
  element("gain").value = work.rowUv;
  for (const verdict of ["yes", "maybe", "no"]) {
    element(verdict).setAttribute("aria-pressed", answerOf(item).verdict === verdict);
  }
  showMarks(shownMarks(item));
}

// Rows are kept while they exist, so that a field does not lose the focus as it is edited.
function showMarks(marks) {
  const rows = element("marks").children;
  while (rows.length > marks.length) rows[rows.length - 1].remove();
  while (rows.length < marks.length) element("marks").append(markRow(rows.length));
  marks.forEach((mark, number) => {
    for (const field of rows[number].querySelectorAll("input")) {
      field.value = Number(mark[field.name].toFixed(2));
    }
    const length = mark.offset - mark.onset;
    rows[number].querySelector("output").value = `s (${length.toFixed(1)} s long)`;
  });
}

function markRow(number) {
  const field = (name, words) =>
    make("label", {}, words, make("input", { name, type: "number", step: "any" }));
  const row = make(
    "div",
    { className: "row mark" },
    field("onset", "Onset "),
    field("offset", "Offset "),
    make("output"),
    make("button", { title: "Remove this seizure (X)", ariaLabel: "Remove this seizure" }, "×"),
  );
  row.dataset.mark = number;
  return row;
}

function render() {
  showProgress();
  const item = currentItem();
  if (!item) return;
  showItem(item);
  drawEeg(item);
  drawOverview(item);
  drawCursor();
}
