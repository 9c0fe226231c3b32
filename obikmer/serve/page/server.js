// Asking the server. Its addresses are relative, so that a proxy may put the page under any path.

const MOST_ATTEMPTS = 4;
const SAMPLES_PER_PAGE = 5000;

export class NeedsToken extends Error {}

let token = "";
export const setToken = (text) => (token = text.trim());

async function ask(path, body) {
  // A header holds bytes, one to a character.
  const headers = token ? { Authorization: `Bearer ${String.fromCharCode(...new TextEncoder().encode(token))}` } : {};
  const post = body && { method: "POST", body: JSON.stringify(body), headers: { ...headers, "Content-Type": "application/json" } };
  for (let attempt = 1; ; attempt++) {
    const reply = await fetch(`api/indexes${path}`, post || { headers }).catch(() => {
      throw new Error("The server cannot be reached. Check your connection, and try again.");
    });
    if (reply.ok) return { content: await reply.json(), revision: reply.headers.get("Obikmer-Revision") };
    if (reply.status === 401) throw new NeedsToken(token && "That token is not the right one.");
    if (reply.status !== 503 || attempt === MOST_ATTEMPTS) {
      throw new Error((await reply.json().catch(() => ({}))).detail ?? `The server answered with error ${reply.status}.`);
    }
    await new Promise((resume) => setTimeout(resume, 500 * attempt));
  }
}

const route = (index, name) => `/${encodeURIComponent(index.name)}/${name}`;

export const listIndexes = async () => (await ask("")).content;

export const fetchExample = async (index) => (await ask(route(index, "example"))).content.sequence;

export const fetchDepth = async (index, sequence, sample) => (await ask(route(index, "depth"), { sequence, sample })).content;

let known = null;

// Each sample's metadata by label, as of `revision`; null if the index has changed since.
async function samplesAt(index, revision) {
  if (known?.revision === revision) return known.samples;
  const samples = new Map();
  for (let total = 1; samples.size < total; ) {
    const page = await ask(route(index, `samples?offset=${samples.size}&limit=${SAMPLES_PER_PAGE}`));
    if (page.revision !== revision) return null;
    for (const { label, metadata } of page.content.samples) samples.set(label, new Map(Object.entries(metadata)));
    total = page.content.total;
  }
  known = { revision, samples };
  return samples;
}

// Gives each record its `kmers`, `found` and `hits`, and returns the samples: all from one state of the index.
export async function search(index, records) {
  const sequences = Object.fromEntries(records.map((record, number) => [number, record.letters]));
  const values = index.payload === "counts" ? ["count", "mean"] : ["count"];
  for (let attempt = 0; attempt < MOST_ATTEMPTS; attempt++) {
    const [counts, means] = await Promise.all(values.map((value) => ask(route(index, "query"), { sequences, value })));
    const samples = (means ?? counts).revision === counts.revision && (await samplesAt(index, counts.revision));
    if (!samples) continue;
    counts.content.records.forEach(({ id, kmers, found, samples: held }, row) => {
      const hits = Object.entries(held ?? {}).map(([label, pieces]) => ({
        label, pieces, match: pieces / kmers, depth: means?.content.records[row].samples[label], metadata: samples.get(label),
      }));
      Object.assign(records[id], { kmers, found, hits });
    });
    return samples;
  }
  throw new Error("The collection is being changed. Try again in a moment.");
}
