// The exported table. It must match `write_answers`, and escape as `write_table` does.

const FORMULA = /^[' \n]*[=+\-@\t\r]/;

function cell(value) {
  if (typeof value === "number") return String(Number(value.toFixed(content.table.decimals)));
  const text = FORMULA.test(value) ? `'${value}` : value;
  // Some spreadsheets split at semicolons or tabs, which could start a cell with a formula.
  return /[",;\t\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

function answeredSeizures({ verdict, marks }) {
  if (verdict === "no") return [];
  const confidence = verdict === "yes" ? 1 : content.table.maybe;
  const seizures = [];
  for (const { onset, offset } of [...marks].sort((a, b) => a.onset - b.onset)) {
    const last = seizures.at(-1);
    if (last && onset <= last.offset) last.offset = Math.max(last.offset, offset);
    else seizures.push({ onset, offset, confidence, verdict });
  }
  return seizures;
}

// Every row has the one rater, so that the table reads back as a single opinion.
function stretchRows({ file, subject }, { from, to }, seizures, verdictIfNone) {
  const shared = {
    file,
    subject,
    rater: work.rater.trim(),
    reviewed_from: from,
    reviewed_to: to,
    format_version: content.format_version,
  };
  const rows = seizures.length ? seizures : [{ verdict: verdictIfNone }];
  return rows.map((row) => ({ ...shared, ...row }));
}

function correctedRows(recording, answered) {
  const replaced = new Set(answered.flatMap((item) => item.replaces));
  const kept = recording.labels.filter((label) => !replaced.has(label));
  const seizures = [
    ...kept.map((label) => ({ ...label, verdict: "unchecked" })),
    ...answered
      .filter((item) => items[item.slot] === item)
      .flatMap((item) => answeredSeizures(answerOf(item))),
  ].sort((a, b) => a.onset - b.onset);
  return stretchRows(recording, recording, seizures, answered.length ? "no" : "unchecked");
}

const answeredItems = () => items.filter((item) => answerOf(item).verdict);

function exportedRows() {
  const answered = answeredItems();
  if (content.mode === "label") {
    return answered.flatMap((item) =>
      stretchRows(recordings[item.recording], item, answeredSeizures(answerOf(item)), "no"),
    );
  }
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
