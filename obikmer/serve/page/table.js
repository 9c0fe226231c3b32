// The table of the samples that hold a sequence: sorted, filtered, grouped, and shown a page at a time.

import { depthPlot } from "./depth.js";
import { downloadCsv } from "./download.js";
import { button, byId, counted, html, percent, times, whole } from "./elements.js";
import { fetchDepth } from "./server.js";

const PAGE_ROWS = 50;
const BEST_FIRST = { column: 1, descending: true };
const collator = new Intl.Collator("en", { numeric: true });

// What is shown: {index, samples, keys, records, record}, and how.
let result, order, nShown, openGroup;

export function showTable(next) {
  if (next.records !== result?.records) {
    const chosen = groupKey();
    byId("group").replaceChildren(new Option("Nothing", ""), ...next.keys.map((key) => new Option(key, key, false, key === chosen)));
    byId("group-choice").hidden = !next.keys.length;
    byId("filter").value = "";
  }
  result = next;
  showLevel(null);
}

const groupKey = () => byId("group").value;
const groupOf = (metadata) => metadata.get(groupKey()) ?? "";
const showsGroups = () => groupKey() !== "" && openGroup === null;
const hasDepth = () => result.index.payload === "counts";

function showLevel(group) {
  [openGroup, order, nShown] = [group, BEST_FIRST, PAGE_ROWS];
  draw();
}

function shareBar(share, text = percent(share)) {
  const filled = html("span");
  filled.style.width = `${100 * share}%`;
  return html("div", { class: "share" }, html("span", {}, text), html("span", { class: "bar" }, share ? filled : ""));
}

// A column has a title, the value of a row to sort by, and perhaps its own way to show that.
function sampleColumns() {
  const name = (hit) => button(hit.label, (node) => toggleDepth(node, hit), { "aria-expanded": false, title: hit.label });
  return [
    { title: "Sample", value: (hit) => hit.label, cell: name },
    { title: "Match", value: (hit) => hit.match, cell: (hit) => shareBar(hit.match), greatestFirst: true },
    ...(hasDepth() ? [numberColumn("Depth", (hit) => hit.depth, times)] : []),
    ...result.keys.map((key) => ({ title: key, value: (hit) => hit.metadata.get(key) ?? "" })),
  ];
}

function groupColumns() {
  const open = (group) => () => {
    showLevel(group.label);
    byId("all-groups").focus({ preventScroll: true });
  };
  const share = (group) => group.n / group.size;
  return [
    { title: groupKey(), value: (group) => group.label, cell: (group) => button(group.label || "(not given)", open(group)) },
    { title: "Samples with a match", value: share, cell: (group) => shareBar(share(group)), greatestFirst: true },
    { ...numberColumn("Samples", (group) => group.n), cell: (group) => `${whole(group.n)} of ${whole(group.size)}` },
    numberColumn("Median match", (group) => group.match, percent),
    ...(hasDepth() ? [numberColumn("Median depth", (group) => group.depth, times)] : []),
  ];
}

function numberColumn(title, value, format) {
  return { title, value, cell: (row) => (value(row) === "" ? "" : format(value(row))), greatestFirst: true, style: "number" };
}

// Every word of the filter must be in the label or the metadata. KEY=VALUE asks for just that value.
function sampleFilter() {
  const text = byId("filter").value.trim().toLowerCase(), words = text.split(/\s+/);
  return (label, metadata) => {
    const all = [label, ...metadata.values()].join("\n").toLowerCase();
    const has = (word) => [...metadata].some(([key, value]) => `${key}=${value}`.toLowerCase() === word);
    return has(text) || words.every((word) => all.includes(word) || has(word));
  };
}

function chosenHits(record) {
  const passes = sampleFilter(), least = Number(byId("least").value);
  return (record.hits ?? []).filter(
    (hit) => hit.match >= least && passes(hit.label, hit.metadata) && (openGroup === null || groupOf(hit.metadata) === openGroup),
  );
}

function median(numbers) {
  const sorted = Float64Array.from(numbers).sort(), middle = (sorted.length - 1) / 2;
  return sorted.length ? (sorted[Math.floor(middle)] + sorted[Math.ceil(middle)]) / 2 : "";
}

// Groups with no match are listed too, since where a sequence is absent is half of the answer.
function groupsOf(hits) {
  const groups = new Map(), passes = sampleFilter();
  for (const [sample, metadata] of result.samples) {
    if (!passes(sample, metadata)) continue;
    const label = groupOf(metadata);
    if (!groups.has(label)) groups.set(label, { label, size: 0, members: [] });
    groups.get(label).size++;
  }
  for (const hit of hits) groups.get(groupOf(hit.metadata)).members.push(hit);
  return [...groups.values()].map(({ label, size, members }) => ({
    label, size, n: members.length, match: median(members.map((hit) => hit.match)), depth: median(members.map((hit) => hit.depth)),
  }));
}

// Metadata that are all numbers sort as numbers. Empty cells come last, and ties go to the better match.
function sorted(rows, column) {
  const isNumeric = rows.every((row) => Number.isFinite(Number(column.value(row))));
  const compare = isNumeric ? (a, b) => a - b : collator.compare, sign = order.descending ? -1 : 1;
  return rows.sort((a, b) => {
    const first = column.value(a), second = column.value(b);
    return (first === "") - (second === "") || sign * compare(first, second) ||
      b.match - a.match || b.depth - a.depth || collator.compare(a.label, b.label);
  });
}

function heading(column, number) {
  const isSorted = order.column === number;
  const sort = () => {
    order = { column: number, descending: isSorted ? !order.descending : Boolean(column.greatestFirst) };
    draw();
    byId("table").tHead.querySelectorAll("button")[number].focus();
  };
  const state = isSorted ? { "aria-sort": order.descending ? "descending" : "ascending" } : {};
  return html("th", { scope: "col", class: column.style ?? "", ...state }, button(column.title, sort, { title: "Sort" }));
}

function draw() {
  const hits = chosenHits(result.record), columns = showsGroups() ? groupColumns() : sampleColumns();
  const rows = sorted(showsGroups() ? groupsOf(hits) : hits, columns[order.column]);
  const cell = (row, column) =>
    column.cell ? html("td", { class: column.style ?? "" }, column.cell(row)) : html("td", { title: column.value(row) }, column.value(row));
  byId("table").tHead.replaceChildren(html("tr", {}, ...columns.map(heading)));
  byId("table").tBodies[0].replaceChildren(
    ...rows.slice(0, nShown).map((row) => html("tr", {}, ...columns.map((column) => cell(row, column)))),
  );
  const all = counted(rows.length, showsGroups() ? "group" : "sample");
  const where = openGroup === null ? "" : ` where ${groupKey()} is ${openGroup || "not given"}`;
  const hint = showsGroups() ? "Choose one to see its samples." : "Choose one to see where it matches.";
  byId("shown").textContent = rows.length
    ? `${rows.length > nShown ? `The first ${whole(nShown)} of ` : ""}${all}${where}. ${hint}`
    : `No sample${where} passes these filters.`;
  byId("more").hidden = rows.length <= nShown;
  byId("all-groups").hidden = openGroup === null;
}

async function toggleDepth(opener, hit) {
  const row = opener.closest("tr"), wasOpen = opener.getAttribute("aria-expanded") === "true";
  opener.setAttribute("aria-expanded", !wasOpen);
  if (wasOpen) return row.nextElementSibling.remove();
  const figure = html("figure", {}, "Loading…");
  row.after(html("tr", { class: "opened" }, html("td", { colspan: row.cells.length }, figure)));
  try {
    const profile = await fetchDepth(result.index, result.record.letters, hit.label);
    figure.replaceChildren(...depthPlot(profile, hit.label, hasDepth(), Math.max(figure.clientWidth - 20, 240)));
  } catch (error) {
    figure.replaceChildren(error.message);
  }
}

// A row for each sample that passes the filters, for every sequence of the search.
function download() {
  const column = sampleColumns()[showsGroups() ? BEST_FIRST.column : order.column];
  const depth = (value) => (hasDepth() ? [value] : []);
  const rows = result.records.flatMap((record) =>
    sorted(chosenHits(record), column).map((hit) => [
      record.name, hit.label, 100 * hit.match, ...depth(hit.depth), hit.pieces, record.kmers,
      ...result.keys.map((key) => hit.metadata.get(key)),
    ]),
  );
  const names = ["sequence", "sample", "match_percent", ...depth("depth"), "pieces_found", "pieces_searched", ...result.keys];
  downloadCsv("matches.csv", [names, ...rows]);
}

byId("filter").addEventListener("input", draw);
byId("least").addEventListener("change", draw);
byId("group").addEventListener("change", () => showLevel(null));
byId("download").addEventListener("click", download);
byId("all-groups").addEventListener("click", () => {
  showLevel(null);
  byId("group").focus();
});
byId("more").addEventListener("click", () => {
  const firstNew = nShown;
  nShown *= 2;
  draw();
  byId("table").tBodies[0].rows[firstNew].querySelector("button").focus();
});
