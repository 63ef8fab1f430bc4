// Numbers and times as text, and elements that hold text. Nothing on the page is parsed as HTML.

const UNITS = [["d", 86400000], ["h", 3600000], ["min", 60000], ["s", 1000], ["ms", 1]];
const MONTH = 30 * 86400000;

export const byId = (id) => document.getElementById(id);
export const number = (value) => value.toLocaleString("en-US");
export const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;

export function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export const quiet = (text) => element("span", { className: "quiet" }, text);

/** Replace what a node holds only if it differs, so that focus and selections outlive a refresh. */
export function fill(node, ...children) {
  const copy = node.cloneNode();
  copy.append(...children);
  if (!copy.isEqualNode(node)) node.replaceChildren(...copy.childNodes);
}

/** Give a table these rows, each a list of cells, each a node, a text or a list of those. */
export function fillTable(table, rows) {
  const body = table.tBodies[0];
  while (body.rows.length > rows.length) body.deleteRow(-1);
  rows.forEach((cells, place) => {
    const row = body.rows[place] ?? body.insertRow();
    cells.forEach((cell, column) => fill(row.cells[column] ?? row.insertCell(), ...[cell].flat()));
  });
}

/** Spell out what would hide or reorder the characters of a name. */
export const plain = (text) =>
  text.replace(
    /[\p{Cc}\u200b\u200e\u200f\u202a-\u202e\u2066-\u2069]/gu,
    (each) => `\\u${each.codePointAt(0).toString(16).padStart(4, "0")}`,
  );

export const channelName = (name) => (/^\d+$/.test(name) ? `channel ${name}` : plain(name));

export const stateColour = (state) => `--state-${state === null ? "unknown" : Math.abs(state) % 10}`;

export function chip(state, text = state ?? "?") {
  const made = element("span", { className: "chip" }, String(text));
  made.style.setProperty("--colour", `var(${stateColour(state)})`);
  return made;
}

export function duration(milliseconds) {
  const [unit, size] = UNITS.find(([, each]) => milliseconds >= 0.99 * each) ?? UNITS.at(-1);
  const amount = milliseconds / size;
  return `${amount >= 10 ? number(Math.round(amount)) : Number(amount.toPrecision(2))} ${unit}`;
}

export const clock = (time) =>
  new Date(time).toISOString().replace("T", " ").replace(/(\.000)?Z/, "");

/** How long ago, or else the date or the time of day: a sensor's clock may be far off. */
export function ago(time, now) {
  const age = now - time;
  if (Math.abs(age) > MONTH) return clock(time).slice(0, 10);
  if (age < -60000) return `in ${duration(-age)}`;
  return age < 2000 ? "just now" : `${duration(age < 60000 ? Math.round(age / 1000) * 1000 : age)} ago`;
}

/** From a change to its report, in time if the samples have times that differ. */
export function delay(change) {
  const time = change.time === null ? 0 : (change.detected_time ?? 0) - change.time;
  const samples = counted(change.detected_index - change.index, "sample");
  return time > 0 ? [duration(time), samples] : [samples];
}

export function whatChanged(change, withNames) {
  const more = change.n_channels - change.channels.length;
  const parts = [];
  const names = change.channels.map(channelName).join(", ");
  if (withNames) parts.push(more ? `${names} and ${more} more` : names);
  if (change.departure) parts.push(change.departure);
  else if (change.before !== null && change.after !== null) {
    const round = (value, digits) => Number(value.toPrecision(digits));
    let digits = 3;
    while (digits < 12 && round(change.before, digits) === round(change.after, digits)) digits++;
    const word = change.kind === "scale" ? "spread" : "mean";
    parts.push(`${word} ${round(change.before, digits)} → ${round(change.after, digits)}`);
  }
  return parts.join(": ");
}
