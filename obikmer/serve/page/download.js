// Saving a table as CSV.

import { html } from "./elements.js";

// Text that a spreadsheet would run as a formula goes behind an apostrophe. A plain negative number is safe.
function field(value) {
  if (typeof value === "number") return String(Number(value.toFixed(6)));
  const text = value ?? "", isFormula = /^(\s*[=+\-@＝＋－＠]|[\t\r])/.test(text) && !/^-\d+(\.\d+)?$/.test(text);
  return `"${isFormula ? "'" : ""}${text.replaceAll('"', '""')}"`;
}

export function downloadCsv(name, rows) {
  // Without the byte order mark, Excel does not read it as UTF-8.
  const file = new Blob(["\ufeff", ...rows.map((row) => `${row.map(field).join(",")}\r\n`)], { type: "text/csv" });
  const link = html("a", { href: URL.createObjectURL(file), download: name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}
