// The exported table. It must match `write_answers`, and escape as `write_table` does.

const FORMULA = /^[' \n]*[=+\-@\t\r]/;

function cell(value) {
  if (typeof value === "number") return String(Number(value.toFixed(content.table.decimals)));
  const text = FORMULA.test(value) ? `'${value}` : value;
  // Some spreadsheets split at semicolons or tabs, which could start a cell with a formula.
  return /[",;\t\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

const answeredItems = () => items.filter((item) => answerOf(item).choice);
const commentOn = (item) => work.comments[item.slot]?.trim() ?? "";

// Every row has the one rater, so that the table reads back as a single opinion.
function tableRow({ file, subject }, { from, to }, cells) {
  const { format_version } = content;
  const rater = work.rater.trim();
  return { file, subject, rater, reviewed_from: from, reviewed_to: to, format_version, ...cells };
}

function remarks(item) {
  return { verdict: CHOICES[answerOf(item).choice].verdict, comment: commentOn(item) };
}

function answeredSeizures(item) {
  const { choice, marks } = answerOf(item);
  const confidence = choice === "maybe" ? content.table.maybe : 1;
  const seizures = choice === "keep" ? labelsOf(item) : marks;
  return seizures.map((seizure) => ({ confidence, ...seizure, ...remarks(item) }));
}

function labelledRows(item) {
  const seizures = answeredSeizures(item);
  const rows = seizures.length ? seizures : [remarks(item)];
  return rows.map((cells) => tableRow(recordings[item.recording], item, cells));
}

function correctedRows(recording, answered) {
  const replaced = new Set(answered.flatMap((item) => item.replaces));
  const distinct = answered.filter((item) => items[item.slot] === item);
  const seizures = [
    ...recording.labels
      .filter((label) => !replaced.has(label))
      .map((label) => ({ ...label, verdict: "unchecked" })),
    ...distinct.flatMap(answeredSeizures),
  ].sort((a, b) => a.onset - b.onset);
  // A "no" speaks of the time in question, and not of the whole recording.
  const denials = distinct
    .filter((item) => !marksOf(item).length)
    .flatMap((item) =>
      without(cut(item, item.given ?? item.proposed ?? spanOf(item)), seizures).map((span) =>
        tableRow(recording, { from: span.onset, to: span.offset }, remarks(item)),
      ),
    );
  const rows = seizures.length ? seizures : [{ verdict: "unchecked" }];
  return [...rows.map((cells) => tableRow(recording, recording, cells)), ...denials];
}

function exportedRows() {
  const answered = answeredItems();
  if (isLabelling) return answered.flatMap(labelledRows);
  return recordings.flatMap((recording, number) =>
    correctedRows(recording, answered.filter((item) => item.recording === number)),
  );
}

// Returns the file's name.
function downloadTable() {
  const { columns } = content.table;
  const lines = [columns, ...exportedRows().map((row) => columns.map((name) => row[name] ?? ""))];
  const text = lines.map((line) => `${line.map(cell).join(",")}\n`).join("");
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([text], { type: "text/csv;charset=utf-8" }));
  link.download = `review-${content.fingerprint.slice(0, 6)}.csv`;
  link.click();
  isExported = true;
  return link.download;
}
