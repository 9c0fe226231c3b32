// Reading what people paste or drop: plain letters, FASTA, FASTQ, GenBank and EMBL.

import { whole } from "./elements.js";

// Returns records of {name, letters, problem}. One with a problem is explained, and not searched.
export function readRecords(text, minLength) {
  const lines = text.replace(/[\u200b\ufeff]/g, "").split(/\r\n|[\r\n]/).map((line) => line.trim());
  const first = lines.find(Boolean) ?? "";
  const isEntry = /^(LOCUS\s|ID\s{3})/.test(first) || (first[0] !== ">" && lines.some((line) => /^ORIGIN\b/.test(line)));
  const records = isEntry ? flatEntries(lines) : first[0] === "@" ? fastq(lines) : fasta(lines);
  const seen = new Map();
  return records.map(({ name, parts }, number) => {
    name ||= records.length > 1 ? `Sequence ${number + 1}` : "Your sequence";
    seen.set(name, (seen.get(name) ?? 0) + 1);
    // The ends of a primer, line numbers and the gaps of an alignment are not letters of the sequence.
    const letters = parts.join("").replace(/[35]['′’]|[\s\d.~-]|\/\/$/g, "").toUpperCase();
    return { name: seen.get(name) > 1 ? `${name} (${seen.get(name)})` : name, letters, problem: problemOf(letters, minLength) };
  });
}

const firstWord = (text) => text.trim().split(/\s/)[0];

function fasta(lines) {
  const records = [];
  for (const line of lines) {
    if (line[0] === ">") records.push({ name: firstWord(line.slice(1)), parts: [] });
    else if (line && line[0] !== ";") {
      if (!records.length) records.push({ name: "", parts: [] });
      records.at(-1).parts.push(line);
    }
  }
  return records;
}

function fastq(lines) {
  const records = [];
  for (let at = 0; at < lines.length; at++) {
    if (!lines[at]) continue;
    const record = { name: firstWord(lines[at].slice(1)), parts: [] };
    while (++at < lines.length && lines[at][0] !== "+") record.parts.push(lines[at]);
    for (let qualities = record.parts.join("").length; qualities > 0 && ++at < lines.length; ) qualities -= lines[at].length;
    records.push(record);
  }
  return records;
}

function flatEntries(lines) {
  const records = [];
  let record = null, inSequence = false;
  for (const line of lines) {
    const title = line.match(/^(?:LOCUS\s+|ID\s{3})([^\s;]*)/);
    if (title || (line && !record)) {
      records.push((record = { name: title?.[1], parts: [] }));
      inSequence = false;
    }
    if (line === "//") record = null;
    else if (inSequence) record?.parts.push(line);
    else inSequence = /^(ORIGIN\b|SQ\s{3})/.test(line);
  }
  return records;
}

function problemOf(letters, minLength) {
  if (!letters) return { title: "There is no sequence here", text: "This record has a name, but no letters." };
  const stray = letters.match(/[^A-Z*?]/u);
  if (stray) {
    return {
      title: "This does not look like a sequence",
      text: `It has the character “${stray[0]}”. If there is a title, put it on a line of its own that starts with “>”.`,
    };
  }
  // The server's own rule: these letters are a third of a protein, and stand for no nucleotide.
  if (letters.replace(/[^EFILPQ]+/g, "").length > Math.max(2, Math.floor(letters.length / 6))) {
    return {
      title: "This looks like a protein",
      text: "Only DNA and RNA can be searched. Paste the nucleotide sequence of its gene instead.",
    };
  }
  if (letters.length < minLength) {
    return {
      title: "This sequence is too short",
      text: `It has ${whole(letters.length)} letters, and this collection is searched in pieces of ${minLength}. ` +
        "Add some of the sequence on either side.",
    };
  }
  return null;
}

// The text of a file, which may be gzipped. Reading stops as soon as it is too long to be searched.
export async function readFile(file, mostLetters) {
  const [first, second] = new Uint8Array(await file.slice(0, 2).arrayBuffer());
  const bytes = first === 0x1f && second === 0x8b ? file.stream().pipeThrough(new DecompressionStream("gzip")) : file.stream();
  const encoding = first === 0xff && second === 0xfe ? "utf-16le" : "utf-8";
  const reader = bytes.pipeThrough(new TextDecoderStream(encoding)).getReader();
  let text = "";
  for (let part; !(part = await reader.read()).done; ) {
    text += part.value;
    if (part.value.includes("\0")) throw new Error(`${file.name} is not a text file. Save the sequence as FASTA.`);
    // Annotations and qualities may take more room than the letters do.
    if (text.length > 3 * mostLetters) throw new Error(`${file.name} is too large: the limit is ${whole(mostLetters)} letters.`);
  }
  return text;
}
