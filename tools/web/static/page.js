// Asks the server once a second for the rows and the stream in view, and shows them.

import { draw } from "./plots.js";
import {
  ago, byId, chip, clock, counted, delay, element, fill, fillTable, number, plain, quiet,
  whatChanged,
} from "./words.js";

const REFRESH_MS = 1000;
const TIMEOUT_MS = 8000;

const view = { page: 0, name: null, first: 0, zoom: null, dragging: false, drawn: "" };

const link = (name) => `#${new URLSearchParams({ stream: name })}`;
const joined = (parts) => parts.filter(Boolean).join(" · ");

/** The server's answer, or undefined if it gives none. */
function fetchAnswer(path, parameters) {
  const signal = AbortSignal.timeout(TIMEOUT_MS);
  return fetch(`${path}?${new URLSearchParams(parameters)}`, { signal })
    .then((response) => (response.ok ? response.json() : undefined))
    .catch(() => undefined);
}

/** A function that asks now, and from then on by itself. Only its newest question is answered. */
function repeating(path, query, show, fail = () => {}) {
  let [newest, timer] = [0, 0];
  return async function ask() {
    const own = ++newest;
    clearTimeout(timer);
    const parameters = query();
    if (!parameters || document.hidden) return; // It is called again when either changes.
    const answer = await fetchAnswer(path, parameters);
    if (own !== newest) return;
    timer = setTimeout(ask, REFRESH_MS);
    if (answer === undefined) fail();
    else show(answer);
  };
}

function showHealth(word, bad, notices) {
  fill(byId("health"), word);
  byId("health").classList.toggle("bad", bad);
  fill(byId("notices"), ...notices.map((text) => element("li", {}, text)));
}

function lastReading({ heard, ended }, now) {
  return heard === null ? "–" : `${ended ? "ended " : ""}${ago(heard, now)}`;
}

function streamCells(row, now) {
  const { name, state, change } = row;
  const since = change && quiet(change.time === null ? "" : ` ${ago(change.time, now)}`);
  return [
    element("a", { href: link(name) }, plain(name)),
    state === null ? quiet("–") : chip(state),
    change ? [plain(change.kind), since] : quiet("no change seen"),
    quiet(lastReading(row, now)),
  ];
}

function showList(list) {
  const { rows, now } = list;
  showHealth(list.away ? "Kafka is away" : "Live", list.away, list.notices);
  fill(byId("source"), list.source + (list.pattern === "*" ? "" : `, streams ${list.pattern}`));
  fillTable(byId("streams"), rows.map((row) => streamCells(row, now)));
  rows.forEach((row, place) => {
    byId("streams").tBodies[0].rows[place].ariaCurrent = String(row.name === view.name);
  });

  view.page = list.page;
  const [paged, last] = [list.matching > rows.length, list.first + rows.length];
  const range = paged && `${number(list.first + 1)}–${number(last)}`;
  const some = list.matching < list.total ? `${number(list.matching)} of ` : "";
  const count = some + counted(list.total, "stream");
  fill(byId("count"), joined([range, count, list.loading && "reading history"]));
  Object.assign(byId("previous"), { hidden: !paged, disabled: list.page === 0 });
  Object.assign(byId("next"), { hidden: !paged, disabled: last >= list.matching });
  showLetters(list.letters);

  if (view.name !== null) return;
  if (rows.length) {
    history.replaceState(null, "", link(rows[0].name));
    choose();
  } else {
    fill(byId("absent"), list.total ? "Choose a stream." : "Waiting for the first reading.");
  }
}

function showLetters(reasons) {
  const box = byId("letters");
  byId("no-letters").hidden = reasons.length > 0;
  const old = new Map([...box.children].map((group) => [group.dataset.reason, group]));
  for (const { reason, count, examples } of reasons) {
    const group =
      old.get(reason) ?? box.appendChild(element("details", {}, element("summary"), element("div")));
    old.delete(reason);
    group.dataset.reason = reason;
    fill(group.firstChild, element("b", {}, reason), quiet(` ${counted(count, "letter")}`));
    fill(group.lastChild, ...examples.map(letter));
  }
  old.forEach((group) => group.remove());
}

function letter({ stream, detail, preview, topic, partition, offset }) {
  const origin = [
    stream !== null && `stream ${plain(stream)}`,
    topic !== null && `${plain(topic)}, partition ${partition}, offset ${offset}`,
  ];
  const words = [element("p", {}, plain(detail)), preview && element("pre", {}, plain(preview))];
  return element("div", { className: "letter" }, ...words, quiet(joined(origin)));
}

function showStream(stream) {
  byId("absent").hidden = Boolean(stream);
  byId("detail-view").hidden = !stream;
  if (!stream) {
    fill(byId("absent"), `Nothing has been read of “${plain(view.name)}” so far.`);
    return;
  }
  const { state, span } = stream;
  fill(byId("name"), plain(stream.name));
  const remarks = [
    state !== null && stream.seen_before !== null && (stream.seen_before ? "seen before" : "new"),
    state === null && stream.guesses_unsent && "set output.states to learn it before the next event",
    stream.heard !== null && `last reading: ${lastReading(stream, stream.now)}`,
  ];
  const badge = chip(state, `state ${state ?? "unknown"}`);
  fill(byId("state"), badge, quiet(` ${joined(remarks)}`));
  showChannels(stream);
  showEvents(stream);

  const inView = stream.stretches.filter(
    ([start], place, all) => span && start <= span[1] && (all[place + 1]?.[0] ?? Infinity) > span[0],
  );
  const states = [...new Set(inView.map(([, each]) => each))];
  states.sort((one, other) => (one ?? Infinity) - (other ?? Infinity));
  fill(byId("legend"), ...states.map((each) => chip(each, each === null ? "unknown" : `state ${each}`)));
  const extent = span
    ? [`${number(stream.shown)} of ${counted(stream.held, "sample")}`, "UTC"]
    : ["No samples among the records that were read"];
  fill(byId("extent"), joined([...extent, stream.loading && "reading history"]));

  // A redraw would end a drag, and take the tooltip from under the pointer.
  const dark = matchMedia("(prefers-color-scheme: dark)").matches;
  const picture = JSON.stringify([{ ...stream, now: 0, heard: 0 }, byId("plots").clientWidth, dark]);
  if (view.dragging || picture === view.drawn) return;
  view.drawn = picture;
  draw(byId("plots"), stream, zoom);
}

function showChannels({ channels, first, group }) {
  const options = [];
  for (let start = 0; start < channels.length; start += group) {
    const names = channels.slice(start, start + group).map(plain);
    options.push(element("option", { value: start }, names.join(", ").slice(0, 80)));
  }
  const select = byId("channels");
  select.hidden = options.length < 2;
  fill(select, ...options);
  if (select.value !== String(first)) select.value = first;
}

function showEvents({ changes, stretches, channels }) {
  // An event has only the first guess at its new segment, if any. The plot has the last word.
  const settled = new Map(stretches);
  byId("no-events").hidden = changes.length > 0;
  byId("events").hidden = !changes.length;
  const rows = changes.toReversed().map((change) => {
    const [wait, samples] = delay(change);
    const [before, after] = [change.state_before, settled.get(change.time) ?? change.state_after];
    return [
      change.time === null ? "–" : clock(change.time),
      plain(change.kind),
      before === null && after === null ? quiet("–") : [chip(before), " → ", chip(after)],
      [wait, quiet(samples ? ` · ${samples}` : "")],
      number(change.index),
      change.score.toFixed(2),
      whatChanged(change, channels.length > 1) || quiet("–"),
    ];
  });
  fillTable(byId("events"), rows);
}

function streamQuery() {
  const zoomed = view.zoom && { start: view.zoom[0], stop: view.zoom[1] };
  const query = { name: view.name, first: view.first, span: byId("span").value, ...zoomed };
  return view.name !== null && query;
}

const askList = repeating(
  "api/streams",
  () => ({ search: byId("search").value, order: byId("order").value, page: view.page }),
  showList,
  () => showHealth("No connection", true, ["The page's server does not answer; still trying."]),
);
const askStream = repeating("api/stream", streamQuery, showStream);

function zoom(span) {
  view.zoom = span;
  view.drawn = "";
  byId("unzoom").hidden = !span;
  askStream();
}

function choose() {
  view.name = new URLSearchParams(location.hash.slice(1)).get("stream");
  view.first = 0;
  document.title = view.name === null ? "segstream" : `${plain(view.name)} · segstream`;
  zoom(null);
  askList();
}

function turnTo(page) {
  view.page = Math.max(page, 0);
  byId("streams").parentNode.scrollTop = 0;
  askList();
}

addEventListener("hashchange", choose);
addEventListener("resize", askStream);
document.addEventListener("visibilitychange", () => [askList(), askStream()]);
byId("streams").tBodies[0].addEventListener("click", ({ target }) => {
  if (!target.closest("a")) target.closest("tr")?.querySelector("a").click();
});
byId("search").addEventListener("input", () => turnTo(0));
byId("order").addEventListener("change", () => turnTo(0));
byId("previous").addEventListener("click", () => turnTo(view.page - 1));
byId("next").addEventListener("click", () => turnTo(view.page + 1));
byId("span").addEventListener("change", () => zoom(null));
byId("unzoom").addEventListener("click", () => zoom(null));
byId("channels").addEventListener("change", ({ target }) => {
  view.first = target.value;
  askStream();
});
byId("plots").addEventListener("pointerdown", () => (view.dragging = true));
for (const end of ["pointerup", "pointercancel"]) addEventListener(end, () => (view.dragging = false));
choose();
