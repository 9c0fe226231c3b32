// The form, and the verdict on each sequence.

import { byId, counted, percent, whole } from "./elements.js";
import { readFile, readRecords } from "./paste.js";
import { NeedsToken, fetchExample, listIndexes, search, setToken } from "./server.js";
import { showTable } from "./table.js";

// A browser takes seconds to lay out more text than this, so a longer file stays out of the box.
const MOST_SHOWN_LETTERS = 200_000;

let indexes = [], result = null, longFile = null, nSearches = 0;

const chosenIndex = () => indexes[byId("index").selectedIndex];

function say(text, isProblem = false) {
  byId("message").textContent = text;
  byId("message").classList.toggle("notice", isProblem && text !== "");
}

// The handler of an event, whose failure is told to the user.
const reporting = (action) => async (event) => {
  event?.preventDefault();
  try {
    await action(event);
  } catch (error) {
    say(error.message, true);
    byId("results").hidden = true;
    if (error instanceof NeedsToken) {
      [byId("unlock").hidden, byId("search").hidden] = [false, true];
      byId("token").focus();
    }
  }
};

async function start() {
  indexes = await listIndexes();
  byId("index").replaceChildren(...indexes.map((index) => new Option(index.name)));
  byId("index-choice").hidden = indexes.length < 2;
  [byId("unlock").hidden, byId("search").hidden] = [true, false];
  say("");
  describeCollection();
  byId("sequence").focus();
}

function describeCollection() {
  const { name, n_samples: nSamples, min_length: length } = chosenIndex();
  byId("collection").textContent = `Search the ${counted(nSamples, "sample")} of ${name} for a gene, a marker or any stretch of ${length} letters or more.`;
  for (const node of document.querySelectorAll(".piece")) node.textContent = length;
  for (const identity of [99, 90]) byId(`at-${identity}`).textContent = `${Math.round(100 * (identity / 100) ** length)}%`;
}

async function runSearch() {
  const index = chosenIndex(), number = ++nSearches;
  const records = readRecords(byId("sequence").value || longFile || "", index.min_length);
  const usable = records.filter((record) => !record.problem);
  const nLetters = usable.reduce((sum, record) => sum + record.letters.length, 0);
  if (!records.length) throw new Error("Paste a sequence first, or try the example.");
  if (usable.length > index.max_records) {
    throw new Error(`That is ${counted(usable.length, "sequence")}, and this server takes ${whole(index.max_records)} at a time.`);
  }
  if (nLetters > index.max_body) {
    throw new Error(`That is ${counted(nLetters, "letter")}, and this server takes ${whole(index.max_body)} at a time.`);
  }
  say("Searching…");
  byId("results").hidden = true;
  const samples = usable.length ? await search(index, usable) : null;
  if (number !== nSearches) return;
  const keys = new Set();
  for (const metadata of samples?.values() ?? []) for (const key of metadata.keys()) keys.add(key);
  index.n_samples = samples?.size ?? index.n_samples;
  result = { index, samples: samples ?? new Map(), keys: [...keys], records };
  describeCollection();

  const nSkipped = records.length - usable.length;
  say(nSkipped && records.length > 1 ? `${whole(nSkipped)} of the ${whole(records.length)} sequences could not be searched. Choose one below to see why.` : "", true);
  byId("record").replaceChildren(...records.map((record) => new Option(`${record.name}: ${verdictOn(record).title}`)));
  byId("record").selectedIndex = Math.max(records.findIndex((record) => record.found), 0);
  byId("record-choice").hidden = records.length < 2;
  byId("results").hidden = false;
  showRecord();
  byId("verdict").focus({ preventScroll: true });
  if (byId("results").getBoundingClientRect().top > 0.6 * innerHeight) byId("results").scrollIntoView();
}

function verdictOn({ problem, name, letters, kmers, found, hits }) {
  if (problem) return problem;
  const { index, samples } = result, subject = `${name}, ${counted(letters.length, "letter")}.`;
  if (!kmers) {
    return {
      title: "Nothing here can be searched",
      text: `${subject} Every piece of ${index.min_length} letters has an ambiguous letter, such as N, or is a simple repeat.`,
    };
  }
  if (!found) {
    return {
      title: "No sample holds this sequence",
      text: `${subject} No sample shares ${index.min_length} letters in a row with it, on either strand. The search is exact, ` +
        "so it can miss a distant relative, or a sequence that is very rare in a sample.",
    };
  }
  const caveat = index.evidence === "approx" ? " This collection is stored approximately, so a weak match may be chance." : "";
  if (index.payload === "set") {
    return { title: `The collection holds ${percent(found / kmers)} of it`, text: `${subject} It does not record in which samples.${caveat}` };
  }
  const nStrong = hits.filter((hit) => hit.match >= 0.8).length;
  const strong = nStrong ? `${counted(nStrong, "sample")} ${nStrong === 1 ? "matches" : "match"}` : "No sample matches";
  return {
    title: `Found in ${whole(hits.length)} of ${counted(samples.size, "sample")}${nStrong < hits.length ? (nStrong ? ", whole or in part" : ", in part") : ""}`,
    text: `${subject} ${strong} 80% of it or more.${caveat}`,
  };
}

function showRecord() {
  const record = result.records[byId("record").selectedIndex], { title, text } = verdictOn(record);
  byId("verdict").textContent = title;
  byId("explanation").textContent = text;
  byId("hits").hidden = byId("download").hidden = !record.hits?.length;
  showTable({ ...result, record });
}

const usualPlaceholder = byId("sequence").placeholder;

function setInput(text, fileName) {
  longFile = text.length > MOST_SHOWN_LETTERS ? text : null;
  byId("sequence").value = longFile ? "" : text;
  byId("sequence").placeholder = longFile ? `${fileName} is loaded. It is too long to show here.` : usualPlaceholder;
}

async function searchFiles(files) {
  if (files.length > 1) throw new Error("Drop one file at a time. It may hold several sequences.");
  if (!files.length) return;
  const [file] = files;
  byId("file").value = "";
  const text = await readFile(file, chosenIndex().max_body).catch((error) => {
    throw error.name === "Error" ? error : new Error(`${file.name} cannot be read. Is it complete?`);
  });
  setInput(text, file.name);
  await runSearch();
}

async function tryExample() {
  say("Finding an example…");
  const letters = await fetchExample(chosenIndex());
  if (!letters) throw new Error("This collection has no example to offer.");
  setInput(`>Example\n${letters}`);
  await runSearch();
}

byId("unlock").addEventListener("submit", reporting(() => {
  setToken(byId("token").value);
  return start();
}));
byId("search").addEventListener("submit", reporting(runSearch));
byId("example").addEventListener("click", reporting(tryExample));
byId("choose-file").addEventListener("click", () => byId("file").click());
byId("file").addEventListener("change", reporting(() => searchFiles([...byId("file").files])));
byId("record").addEventListener("change", showRecord);
byId("index").addEventListener("change", () => {
  nSearches++;
  byId("results").hidden = true;
  say("");
  describeCollection();
});
byId("sequence").addEventListener("input", () => {
  longFile = null;
  byId("sequence").placeholder = usualPlaceholder;
});
byId("sequence").addEventListener("keydown", (event) => {
  if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) byId("search").requestSubmit();
});
for (const kind of ["dragover", "dragleave", "drop"]) {
  document.addEventListener(kind, (event) => {
    if (!event.dataTransfer.types.includes("Files") || !chosenIndex()) return;
    event.preventDefault();
    document.body.classList.toggle("dropping", kind === "dragover");
    if (kind === "drop") reporting(() => searchFiles([...event.dataTransfer.files]))();
  });
}
reporting(start)();
