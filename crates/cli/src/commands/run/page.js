// @ts-check
// Draws a run. Times are in milliseconds. Names reach the page only as text, never as markup.
"use strict";

/**
 * @typedef {{id: number, name: string, presents: number[]}} Process
 * @typedef {[number, number, number, number, string, string, string]} Row
 * @typedef {{command: string, length: number, warnings: string[], processes: Process[], pipelines: Row[]}} Run
 * @typedef {{start: number, time: number}} Span
 * @typedef {Span & {process: number, thread: number, kind: string, source: string, name: string, frame?: Frame}} Pipeline
 * @typedef {Span & {number: number, pipelines: Pipeline[], creating: number, stutters: boolean}} Frame
 * @typedef {{label: string, top: number, height: number, frames: Frame[], pipelines: Pipeline[]}} Lane
 */

const GUTTER = 130, AXIS = 22, FRAMES_HEIGHT = 84, GAP = 3, MOST_THREADS = 32;
const SLOWEST_SHOWN = 50, LONGEST_SHOWN = 20;
/** A frame stutters if it takes this many median frames, and creation fills half of its excess. */
const STUTTER = 2;

/** @type {(id: string) => HTMLElement} */
const element = (id) => /** @type {HTMLElement} */ (document.getElementById(id));
/** @type {(parent: HTMLElement, tag: string, text?: string) => HTMLElement} */
const add = (parent, tag, text = "") => Object.assign(parent.appendChild(document.createElement(tag)), { textContent: text });
/** @type {(ms: number) => string} */
const duration = (ms) => (ms >= 1000 ? `${(ms / 1000).toFixed(2)} s` : `${ms.toFixed(ms >= 100 ? 0 : ms >= 1 ? 1 : 2)} ms`);
/** @type {(count: number, noun: string) => string} */
const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
/** @type {(spans: Span[]) => number} */
const total = (spans) => spans.reduce((sum, span) => sum + span.time, 0);
/** @type {<T extends Span>(spans: T[]) => T[]} */
const longestFirst = (spans) => [...spans].sort((a, b) => b.time - a.time);
/** @type {(pipeline: Pipeline) => string} */
const hue = ({ source }) => (source === "shard" || source === "compiled" ? source : "other");

/** @type {Run} */
const run = JSON.parse(element("run").textContent ?? "");
/** @type {Pipeline[]} */
const pipelines = run.pipelines.map(([process, thread, start, time, kind, source, name]) =>
  ({ process, thread, start, time, kind, source, name }));
const slowest = longestFirst(pipelines);

/**
 * The frames between a process's presents. `creating` is the time in which any thread was creating a pipeline.
 * @type {(presents: number[], own: Pipeline[]) => Frame[]}
 */
function framesOf(presents, own) {
  /** @type {Frame[]} */
  const frames = presents.slice(1).map((end, i) =>
    ({ number: i + 1, start: presents[i], time: end - presents[i], pipelines: [], creating: 0, stutters: false }));
  let first = 0, covered = 0;
  for (const pipeline of own) {
    const end = pipeline.start + pipeline.time;
    while (first < frames.length && presents[first + 1] <= pipeline.start) first++;
    for (let i = first; i < frames.length && presents[i] <= end; i++) {
      pipeline.frame ??= frames[i];
      frames[i].pipelines.push(pipeline);
      frames[i].creating += Math.max(0, Math.min(end, presents[i + 1]) - Math.max(pipeline.start, presents[i], covered));
    }
    covered = Math.max(covered, end);
  }
  const median = longestFirst(frames)[frames.length >> 1]?.time ?? 0;
  for (const frame of frames) frame.stutters = frame.time > STUTTER * median && frame.creating > (frame.time - median) / 2;
  return frames;
}

/** @type {() => Lane[]} */
function layOut() {
  /** @type {Lane[]} */
  const lanes = [];
  let top = AXIS;
  /** @type {(label: string, height: number, frames: Frame[], pipelines: Pipeline[]) => void} */
  const push = (label, height, frames, pipelines) => {
    lanes.push({ label, top, height, frames, pipelines });
    top += height + GAP;
  };
  run.processes.forEach(({ id, name, presents }, process) => {
    const own = pipelines.filter((pipeline) => pipeline.process === process);
    const frames = framesOf(presents, own);
    if (run.processes.length > 1 && own.length + frames.length > 0) push(`${name} (${id})`, 18, [], []);
    if (frames.length > 0) push("frame time", FRAMES_HEIGHT, frames, []);
    const threads = [...new Set(own.map((pipeline) => pipeline.thread))].sort((a, b) => a - b);
    const height = threads.length > 8 ? 14 : 24;
    for (const thread of threads.slice(0, MOST_THREADS)) push(`thread ${thread}`, height, [], own.filter((it) => it.thread === thread));
    const rest = own.filter((it) => it.thread >= threads[MOST_THREADS]);
    if (rest.length > 0) push(`${threads.length - MOST_THREADS} more threads`, height, [], rest);
  });
  return lanes;
}

const lanes = layOut();
const frames = longestFirst(lanes.flatMap((lane) => lane.frames));
const canvas = /** @type {HTMLCanvasElement} */ (element("timeline"));
const whole = { start: 0, time: pipelines.reduce((end, it) => Math.max(end, it.start + it.time), Math.max(run.length, 1)) };
/** @type {Span} */
let view = whole;
/** The span that is shaded: a chosen row's, or a drag's. @type {Span | undefined} */
let marked;

/** @type {(time: number) => number} */
const xOf = (time) => GUTTER + ((time - view.start) / view.time) * (canvas.clientWidth - GUTTER);
/** @type {(x: number) => number} */
const timeAt = (x) => view.start + (Math.max(x - GUTTER, 0) / (canvas.clientWidth - GUTTER)) * view.time;
/** @type {(span: Span) => boolean} */
const isVisible = (span) => span.start <= view.start + view.time && span.start + span.time >= view.start;

/** @type {() => void} */
function draw() {
  const last = lanes.at(-1), pen = canvas.getContext("2d");
  if (!last || !pen) return;
  const height = last.top + last.height;
  canvas.style.height = `${height}px`;
  const width = canvas.clientWidth, style = getComputedStyle(canvas);
  [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
  pen.scale(devicePixelRatio, devicePixelRatio);
  [pen.font, pen.textBaseline] = ["12px system-ui, sans-serif", "middle"];
  /** @type {(name: string) => void} */
  const use = (name) => void (pen.fillStyle = style.getPropertyValue(`--${name}`));
  /** At least a pixel wide, and apart from its neighbour where there is room. @type {(span: Span, top: number, height: number) => number[]} */
  const box = (span, top, height) => {
    const left = Math.max(Math.floor(xOf(span.start)), GUTTER), wide = Math.min(Math.floor(xOf(span.start + span.time)), width) - left;
    pen.fillRect(left, top, wide > 3 ? wide - 1 : Math.max(wide, 1), height);
    return [left, wide];
  };

  for (const lane of lanes) {
    const isHeading = lane.frames.length + lane.pipelines.length === 0;
    use(isHeading ? "ink" : "quiet");
    pen.fillText(lane.label, 0, lane.top + lane.height / 2);
    use("lane");
    if (!isHeading) box(view, lane.top, lane.height);
  }
  const power = 10 ** Math.floor(Math.log10((view.time * 90) / width));
  const step = power * ([1, 2, 5].find((times) => times * power >= (view.time * 90) / width) ?? 10);
  const [unit, scale] = view.start + view.time >= 1000 ? ["s", 1000] : ["ms", 1];
  for (let tick = Math.ceil(view.start / step) * step; xOf(tick) < width - 40; tick += step) {
    use("rule");
    pen.fillRect(Math.floor(xOf(tick)), 4, 1, height);
    use("quiet");
    pen.fillText(`${(tick / scale).toFixed(Math.max(0, Math.ceil(-Math.log10(step / scale) - 1e-9)))} ${unit}`, xOf(tick) + 4, 10);
  }

  for (const lane of lanes) {
    const shown = lane.frames.filter(isVisible), tallest = shown.reduce((most, frame) => Math.max(most, frame.time), 0);
    for (const stutters of [false, true]) {
      use(stutters ? "compiled" : "frame");
      for (const frame of shown.filter((it) => it.stutters === stutters)) {
        const tall = Math.max((frame.time / tallest) * lane.height, 1);
        box(frame, lane.top + lane.height - tall, tall);
      }
    }
    use("quiet");
    if (tallest > 0) pen.fillText(duration(tallest), GUTTER - 6 - pen.measureText(duration(tallest)).width, lane.top + 7);
    // Compiles go last, so that a crowd of hits cannot hide one.
    for (const colour of ["shard", "other", "compiled"]) {
      use(colour);
      const boxes = lane.pipelines.filter((it) => hue(it) === colour && isVisible(it)).map((it) => {
        // A hit that is narrower than its pixel is drawn low, or a trickle of them would look like a busy thread.
        const tall = colour === "shard" && it.time * width < view.time ? lane.height / 4 : lane.height;
        return { it, at: box(it, lane.top + lane.height - tall, tall) };
      });
      pen.fillStyle = "white";
      for (const { it, at: [left, wide] } of boxes) {
        if (wide > 40 && pen.measureText(it.name).width < wide - 8) pen.fillText(it.name, left + 4, lane.top + lane.height / 2);
      }
    }
  }
  use("ink");
  pen.globalAlpha = 0.12;
  if (marked && isVisible(marked)) box(marked, AXIS, height);
}

/** @type {(start: number, time: number, mark?: Span) => void} */
function zoom(start, time, mark) {
  time = Math.min(Math.max(time, 0.05), whole.time);
  [view, marked] = [{ start: Math.min(Math.max(start, 0), whole.time - time), time }, mark];
  draw();
}

/** The longest thing within two pixels of the pointer. @type {(x: number, y: number) => string} */
function describe(x, y) {
  const lane = lanes.find(({ top, height }) => y >= top && y < top + height), [from, to] = [timeAt(x - 2), timeAt(x + 2)];
  if (!lane || x < GUTTER) return "";
  /** @type {<T extends Span>(spans: T[]) => T | undefined} */
  const under = (spans) => longestFirst(spans.filter((span) => span.start <= to && span.start + span.time >= from))[0];
  const pipeline = under(lane.pipelines), frame = under(lane.frames);
  if (pipeline) return `${pipeline.name}\n${duration(pipeline.time)} at ${duration(pipeline.start)}: ${pipeline.kind}, ${pipeline.source}`;
  if (!frame) return "";
  return `Frame ${frame.number}: ${duration(frame.time)}\n${duration(frame.creating)} creating ${counted(frame.pipelines.length, "pipeline")}`;
}

/** @type {() => void} */
function listen() {
  const tip = element("tip");
  /** @type {number | undefined} */
  let dragged;
  canvas.onpointerdown = (event) => {
    dragged = event.offsetX;
    canvas.setPointerCapture(event.pointerId);
  };
  canvas.onpointermove = ({ offsetX, offsetY, clientX, clientY }) => {
    tip.textContent = dragged === undefined ? describe(offsetX, offsetY) : "";
    tip.hidden = tip.textContent === "";
    tip.style.left = `${Math.min(clientX + 12, innerWidth - 380)}px`;
    tip.style.top = `${clientY + 16}px`;
    if (dragged === undefined) return;
    const start = timeAt(Math.min(dragged, offsetX));
    zoom(view.start, view.time, { start, time: timeAt(Math.max(dragged, offsetX)) - start });
  };
  canvas.onpointerup = ({ offsetX }) => {
    if (marked && Math.abs(offsetX - (dragged ?? offsetX)) > 3) zoom(marked.start, marked.time);
    dragged = undefined;
  };
  canvas.onpointercancel = () => (dragged = undefined);
  canvas.onpointerleave = () => (tip.hidden = true);
  canvas.onwheel = (event) => {
    event.preventDefault();
    const at = timeAt(event.offsetX), factor = 1.3 ** Math.sign(event.deltaY);
    zoom(at - (at - view.start) * factor + (event.deltaX / canvas.clientWidth) * view.time, view.time * factor, marked);
  };
  canvas.ondblclick = element("reset").onclick = () => zoom(0, whole.time);
  element("filter").oninput = listPipelines;
  matchMedia("(prefers-color-scheme: dark)").onchange = onresize = draw;
}

/** A row that zooms the timeline to `span`. @type {(table: string, span: Span, cells: unknown[]) => HTMLElement[]} */
function addRow(table, span, cells) {
  const row = add(element(table), "tr");
  row.tabIndex = 0;
  row.onclick = () => {
    zoom(span.start - 2 * span.time, 5 * span.time, span);
    element("chart").scrollIntoView({ block: "nearest" });
  };
  row.onkeydown = ({ key }) => void (key === "Enter" && row.click());
  return cells.map((cell) => add(row, "td", String(cell)));
}

/** @type {() => void} */
function listPipelines() {
  const wanted = /** @type {HTMLInputElement} */ (element("filter")).value.toLowerCase();
  const matches = slowest.filter(({ name }) => name.toLowerCase().includes(wanted));
  element("pipelines").replaceChildren();
  element("shown").textContent = `${Math.min(matches.length, SLOWEST_SHOWN)} of ${matches.length.toLocaleString("en")}`;
  for (const it of matches.slice(0, SLOWEST_SHOWN)) {
    const cells = addRow("pipelines", it, [it.name, duration(it.time), duration(it.start), it.frame?.number ?? "–", it.thread, it.source]);
    Object.assign(cells[0], { className: "name", title: it.name });
    cells[5].style.color = `var(--${hue(it)})`;
  }
}

/** @type {() => string} */
function verdict() {
  const stutters = frames.filter((frame) => frame.stutters), [worst] = stutters;
  if (run.processes.length === 0) return "The layer was never loaded";
  if (pipelines.length === 0) return "No pipeline was created";
  if (frames.length === 0) return `The slowest pipeline took ${duration(slowest[0].time)}, at ${duration(slowest[0].start)}`;
  if (!worst) return "No frame stuttered on a pipeline";
  return `${counted(stutters.length, "frame")} stuttered on pipelines. The worst took ${duration(worst.time)}, at ${duration(worst.start)}`;
}

/** @type {() => void} */
function show() {
  const hits = pipelines.filter(({ source }) => source === "shard"), rest = pipelines.filter(({ source }) => source !== "shard");
  document.title = `pipewarm: ${run.command}`;
  element("command").textContent = `pipewarm run -- ${run.command}`;
  element("verdict").textContent = verdict();
  element("totals").textContent =
    `${counted(pipelines.length, "pipeline")}${frames.length > 0 ? ` and ${counted(frames.length, "frame")}` : ""} in ${duration(whole.time)}. ` +
    `${hits.length.toLocaleString("en")} came from a shard, in ${duration(total(hits))}. ` +
    (rest.length > 0 ? `The other ${rest.length.toLocaleString("en")} took ${duration(total(rest))}.` : "");
  for (const warning of run.warnings) add(element("warnings"), "li", warning);
  for (const [colour, text] of [["compiled", "compiled"], ["shard", "from a shard"], ["other", "own cache, or passed through"]]) {
    if (pipelines.some((it) => hue(it) === colour)) add(element("legend"), "span", text).style.setProperty("--swatch", `var(--${colour})`);
  }
  for (const it of frames.slice(0, LONGEST_SHOWN)) {
    const cells = addRow("frames", it, [it.number, duration(it.time), duration(it.start), it.pipelines.length, it.pipelines.length > 0 ? duration(it.creating) : "–"]);
    if (it.stutters) cells[1].style.color = "var(--compiled)";
  }
  element("chart").hidden = lanes.length === 0;
  element("slowest").hidden = pipelines.length === 0;
  element("longest").hidden = frames.length === 0;
  listPipelines();
  listen();
  draw();
}

show();
