// Draws a stream with Plotly. Plotly reads tags and links in its labels, so it gets no text that
// came from Kafka: names are captions outside the plots, and a kind must be one of these.

import { channelName, delay, element, fill, stateColour } from "./words.js";

const KINDS = ["shape", "level", "scale", "trend", "relation"];
const MARGIN = { l: 54, r: 8 };
const LETTER_PIXELS = 7;
const CONFIG = { displayModeBar: false, doubleClick: false, showTips: false };

const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(name).trim();

// As text, since Plotly would show a number in the browser's zone.
function date(time) {
  const whole = Math.floor(time);
  return new Date(whole).toISOString().slice(0, -1) + Math.floor((time - whole) * 10);
}

const moment = (text) => {
  const [day, time = "00:00"] = text.split(" ");
  const [hours, minutes = 0, seconds = 0] = time.split(":").map(Number);
  return Date.parse(`${day}T00:00Z`) + ((hours * 60 + minutes) * 60 + seconds) * 1000;
};

/** A trace for each state, and one for the samples that stand alone. */
function signalTraces({ times, values }, stretches) {
  const traces = new Map();
  const alone = { x: [], y: [], mode: "markers", marker: { size: 4, color: [] }, name: "" };
  let stretch = 0;
  let trace = null;
  times.forEach((time, place) => {
    while (stretches[stretch + 1]?.[0] <= time) stretch++;
    const state = stretches[stretch][1];
    if (!traces.has(state)) {
      const line = { color: colour(stateColour(state)), width: 1.3 };
      const name = state === null ? "" : `state ${Number(state)}`;
      traces.set(state, { x: [], y: [], mode: "lines", line, name });
    }
    const [x, y] = [date(time), values[place]];
    if (trace && trace !== traces.get(state)) {
      trace.x.push(x, x);
      trace.y.push(y, null);
    }
    trace = traces.get(state);
    trace.x.push(x);
    trace.y.push(y);
    const joined = (values[place - 1] ?? values[place + 1] ?? null) !== null;
    if (y !== null && (!joined || times.length <= 60)) {
      alone.x.push(x);
      alone.y.push(y);
      alone.marker.color.push(trace.line.color);
    }
  });
  return [...traces.values(), alone].map((each) => ({ ...each, hovertemplate: "%{y}<br>%{x}" }));
}

/** A line at each change. With `labelled`, also a bar up to its report, and words where they fit. */
function marks(changes, [start, stop], pixels, labelled) {
  const [shapes, annotations] = [[], []];
  const ink = colour("--ink");
  let free = Infinity;
  for (const change of changes.toSorted((one, other) => other.time - one.time)) {
    if (change.time === null || change.time < start || change.time > stop) continue;
    const x = date(change.time);
    const line = { type: "line", yref: "paper", x0: x };
    shapes.push({ ...line, x1: x, y0: 0, y1: 1, line: { color: ink, width: 1, dash: "dot" } });
    if (!labelled) continue;
    const x1 = date(Math.min(change.detected_time ?? change.time, stop));
    shapes.push({ ...line, x1, y0: 1, y1: 1, line: { color: ink, width: 4 } });
    const place = ((change.time - start) / (stop - start)) * pixels;
    const kind = KINDS.includes(change.kind) ? change.kind : "change";
    const wait = `+${delay(change)[0]}`;
    const room = LETTER_PIXELS * (Math.max(kind.length, wait.length) + 1);
    const left = Math.min(place - room / 2, pixels + MARGIN.r - room);
    if (left + room > free) continue;
    free = left;
    const [text, centre] = [`<b>${kind}</b><br>${wait}`, (left + room / 2) / pixels];
    const anchors = { xref: "paper", yref: "paper", xanchor: "center", yanchor: "bottom", yshift: 2 };
    annotations.push({ ...anchors, x: centre, y: 1, text, showarrow: false, font: { color: ink } });
  }
  return { shapes, annotations };
}

function profilePanel(profile) {
  const caption = "Score profile of a change of shape";
  if (!profile?.times.length) return { caption: `${caption}: none yet` };
  const trace = {
    x: profile.times.map(date),
    y: profile.values,
    mode: "lines",
    fill: "tozeroy",
    fillcolor: `${colour("--quiet")}30`,
    line: { color: colour("--quiet"), width: 1.3 },
    hovertemplate: "%{y:.2f}<br>%{x}<extra></extra>",
  };
  return { caption, traces: [trace], height: 70, axis: { range: [0, 1.02], tickvals: [0, 0.5, 1] } };
}

/** Draw the stream's lines and profile. `onZoom` gets a dragged span, or null at a double click. */
export function draw(container, stream, onZoom) {
  const height = stream.lines.length > 1 ? 100 : 210;
  const panels = stream.lines.map((line) => ({
    caption: stream.channels.join() === "value" ? "" : channelName(line.channel),
    traces: signalTraces(line, stream.stretches),
    height,
  }));
  if (stream.profiles && stream.span) panels.push(profilePanel(stream.profile));
  while (container.children.length > panels.length) {
    Plotly.purge(container.lastChild.lastChild);
    container.lastChild.remove();
  }
  const width = container.clientWidth;
  const lowest = panels.findLastIndex((panel) => panel.traces);
  panels.forEach((panel, place) => {
    const figure =
      container.children[place] ??
      container.appendChild(element("figure", {}, element("figcaption"), element("div")));
    const plot = figure.lastChild;
    fill(figure.firstChild, panel.caption);
    plot.hidden = !panel.traces;
    if (plot.hidden) return;
    const margin = { ...MARGIN, t: place ? 6 : 38, b: place === lowest ? 38 : 6 };
    const axis = { gridcolor: colour("--rule"), zeroline: false };
    const layout = {
      width,
      height: panel.height + margin.t + margin.b,
      margin,
      showlegend: false,
      paper_bgcolor: "rgba(0,0,0,0)",
      plot_bgcolor: "rgba(0,0,0,0)",
      font: { family: "system-ui, sans-serif", size: 11, color: colour("--quiet") },
      // A finger on a plot should scroll the page.
      dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
      xaxis: {
        ...axis,
        type: "date",
        range: stream.span.map(date),
        showticklabels: place === lowest,
        tickangle: 0,
        nticks: Math.max(Math.floor(width / 100), 4),
      },
      yaxis: { ...axis, fixedrange: true, nticks: 6, ticklabelstandoff: 4, ...panel.axis },
      ...marks(stream.changes, stream.span, width - MARGIN.l - MARGIN.r, place === 0),
    };
    const fresh = !plot.on;
    Plotly.react(plot, panel.traces, layout, CONFIG);
    if (!fresh) return;
    plot.on("plotly_doubleclick", () => onZoom(null));
    plot.on("plotly_relayout", (moved) => {
      const ends = [moved["xaxis.range[0]"], moved["xaxis.range[1]"]];
      if (ends.some(Boolean)) onZoom(plot.layout.xaxis.range.map(moment));
    });
  });
}
