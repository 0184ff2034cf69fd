// @ts-check
// Draws a run. Times are in milliseconds. Names reach the page only as text, never as markup.
export {};

/**
 * @typedef {[thread: number, start: number, time: number]} ReplayRow
 * @typedef {{id: number, name: string, presents: number[], replays: ReplayRow[]}} Process
 * @typedef {[process: number, thread: number, start: number, time: number, kind: string, source: string, name: string, cause: string]} PipelineRow
 * @typedef {{command: string, length: number, devices: string[], warnings: string[], processes: Process[], pipelines: PipelineRow[]}} Run
 * @typedef {{start: number, time: number}} Span
 * @typedef {Span & {process: number, thread: number, kind: string, source: string, name: string, cause: string, frame?: Frame}} Pipeline
 * @typedef {Span & {number: number, pipelines: Pipeline[], creating: number, stutters: boolean}} Frame
 * @typedef {{label: string, top: number, height: number, frames: Frame[], pipelines: Pipeline[], replays: Span[]}} Lane
 */

/**
 * A table's column. One with no `width`, in pixels, takes what is left. One with no `text` shows its `value`.
 * @template T
 * @typedef {{title: string, width?: number, isText?: boolean, value: (row: T) => number | string, text?: (row: T) => string, colour?: (row: T) => string}} Column
 */

const GUTTER = 130, AXIS = 22, FRAMES_HEIGHT = 84, GAP = 3, MAX_THREADS = 32;
/** The line height of a table's cells in page.css. */
const ROW_HEIGHT = 26;
/** The shortest span that the timeline zooms to. */
const MIN_VIEW = 0.05;
/** How many pixels of the wheel double or halve the span in view. */
const WHEEL_DOUBLING = 300;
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
const hue = ({ source }) => (["shard", "compiled", "waited"].includes(source) ? source : "other");

/** @type {Run} */
const run = JSON.parse(element("run").textContent ?? "");
/** @type {Pipeline[]} */
const pipelines = run.pipelines.map(([process, thread, start, time, kind, source, name, cause]) =>
  ({ process, thread, start, time, kind, source, name, cause }));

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
  /** @type {(label: string, height: number, content: Partial<Lane>) => void} */
  const push = (label, height, content) => {
    lanes.push({ label, top, height, frames: [], pipelines: [], replays: [], ...content });
    top += height + GAP;
  };
  /** Gives each thread a lane, up to a limit past which they share one. @type {<T extends {thread: number}>(noun: string, spans: T[], content: (own: T[]) => Partial<Lane>) => void} */
  const pushThreads = (noun, spans, content) => {
    const threads = [...new Set(spans.map((span) => span.thread))].sort((a, b) => a - b);
    const height = threads.length > 8 ? 14 : 24;
    for (const thread of threads.slice(0, MAX_THREADS)) push(`${noun} ${thread}`, height, content(spans.filter((it) => it.thread === thread)));
    const rest = spans.filter((it) => it.thread >= threads[MAX_THREADS]);
    if (rest.length > 0) push(`${threads.length - MAX_THREADS} more`, height, content(rest));
  };
  run.processes.forEach(({ id, name, presents, replays }, process) => {
    const own = pipelines.filter((pipeline) => pipeline.process === process);
    const frames = framesOf(presents, own);
    if (run.processes.length > 1 && own.length + frames.length + replays.length > 0) push(`${name} (${id})`, 18, {});
    if (frames.length > 0) push("frame time", FRAMES_HEIGHT, { frames });
    pushThreads("thread", own, (pipelines) => ({ pipelines }));
    pushThreads("replay thread", replays.map(([thread, start, time]) => ({ thread, start, time })), (replays) => ({ replays }));
  });
  return lanes;
}

const lanes = layOut();
const frames = longestFirst(lanes.flatMap((lane) => lane.frames));
const replays = lanes.flatMap((lane) => lane.replays);
const canvas = /** @type {HTMLCanvasElement} */ (element("timeline"));
const filter = /** @type {HTMLInputElement} */ (element("filter"));
const whole = { start: 0, time: [...pipelines, ...replays, ...frames].reduce((end, it) => Math.max(end, it.start + it.time), Math.max(run.length, 1)) };
/** @type {Span} */
let view = whole;
/** The span that is shaded: a selected pipeline's or frame's, or a drag's. @type {Span | undefined} */
let selected;
/** The frame whose pipelines the table lists, in place of all those in view. @type {Frame | undefined} */
let listedFrame;
/** The pipelines that the filter lets through. */
let matches = new Set(pipelines);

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
  /** A span's rectangle: at least a pixel wide, and apart from its neighbour where there is room. @type {(span: Span, top: number, height: number) => number[]} */
  const box = (span, top, height) => {
    const left = Math.max(Math.floor(xOf(span.start)), GUTTER), wide = Math.min(Math.floor(xOf(span.start + span.time)), width) - left;
    pen.fillRect(left, top, wide > 3 ? wide - 1 : Math.max(wide, 1), height);
    return [left, wide];
  };

  for (const lane of lanes) {
    const isHeading = lane.frames.length + lane.pipelines.length + lane.replays.length === 0;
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
      for (const frame of shown.filter((it) => (it.stutters && it.pipelines.some((own) => matches.has(own))) === stutters)) {
        const tall = Math.max((frame.time / tallest) * lane.height, 1);
        box(frame, lane.top + lane.height - tall, tall);
      }
    }
    use("quiet");
    if (tallest > 0) pen.fillText(duration(tallest), GUTTER - 6 - pen.measureText(duration(tallest)).width, lane.top + 7);
    use("replay");
    for (const span of lane.replays.filter(isVisible)) box(span, lane.top, lane.height);
    const [passed, filteredOut] = [true, false].map((passes) => lane.pipelines.filter((it) => isVisible(it) && matches.has(it) === passes));
    use("rule");
    for (const span of filteredOut) box(span, lane.top + lane.height * 0.75, lane.height / 4);
    // Compiles are drawn last, so that many hits cannot hide one.
    for (const colour of ["shard", "other", "waited", "compiled"]) {
      use(colour);
      const boxes = passed.filter((it) => hue(it) === colour).map((it) => {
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
  if (!selected || !isVisible(selected)) return;
  use("ink");
  box(selected, AXIS - 4, 4);
  pen.globalAlpha = 0.12;
  box(selected, AXIS, height);
}

/**
 * Builds a table that sorts, and returns the function that gives it its rows. Only the rows in sight become
 * elements, so any number of them scrolls.
 * @template {Span} T
 * @param {HTMLElement} scroller
 * @param {Column<T>[]} columns The second is the first to be sorted by.
 * @param {(row: T) => void} click
 * @param {(row: T) => void} open For a double click, or Enter.
 * @returns {(rows: T[]) => void}
 */
function sortedTable(scroller, columns, click, open) {
  const sizer = add(scroller, "div"), table = add(sizer, "table"), head = add(add(table, "thead"), "tr"), body = add(table, "tbody");
  const collator = new Intl.Collator("en", { numeric: true });
  /** @type {T[]} */
  let rows = [];
  /** The rows that are elements now. @type {Map<T, HTMLElement>} */
  let built = new Map();
  let sortedBy = columns[1], descending = true;

  /** @type {(row: T) => HTMLElement} */
  const build = (row) => {
    const line = Object.assign(document.createElement("tr"), { tabIndex: 0 });
    line.onclick = () => click(row);
    line.ondblclick = () => open(row);
    line.onkeydown = ({ key }) => void (key === "Enter" && open(row));
    for (const { isText, value, text, colour } of columns) {
      const cell = add(line, "td", String((text ?? value)(row)));
      if (isText) Object.assign(cell, { className: "text", title: cell.textContent });
      if (colour) cell.style.color = `var(--${colour(row)})`;
    }
    return line;
  };
  const fill = () => {
    sizer.style.height = `${(rows.length + 1) * ROW_HEIGHT}px`;
    const first = Math.max(Math.floor(scroller.scrollTop / ROW_HEIGHT) - 10, 0), focused = document.activeElement;
    const inSight = rows.slice(first, first + 20 + Math.ceil(Math.max(innerHeight, scroller.clientHeight) / ROW_HEIGHT));
    // A row keeps its element, or a double click would fall on two different ones.
    built = new Map(inSight.map((row) => [row, built.get(row) ?? build(row)]));
    for (const [row, line] of built) line.classList.toggle("selected", row === selected);
    const lines = [...built.values()];
    if (lines.length !== body.children.length || lines.some((line, i) => line !== body.children[i])) body.replaceChildren(...lines);
    sizer.style.paddingTop = `${first * ROW_HEIGHT}px`;
    if (focused instanceof HTMLElement && lines.includes(focused)) focused.focus({ preventScroll: true });
  };
  const sort = () => {
    rows.sort((a, b) => {
      const [left, right] = descending ? [sortedBy.value(b), sortedBy.value(a)] : [sortedBy.value(a), sortedBy.value(b)];
      return (typeof left === "number" ? left - Number(right) : collator.compare(left, String(right))) || a.start - b.start;
    });
    columns.forEach((column, i) => (head.children[i].ariaSort = column !== sortedBy ? null : descending ? "descending" : "ascending"));
    fill();
  };

  for (const column of columns) {
    const cell = add(head, "th");
    if (column.width) cell.style.width = `${column.width}px`;
    if (column.isText) cell.className = "text";
    add(cell, "button", column.title).onclick = () => {
      [sortedBy, descending, scroller.scrollTop] = [column, column === sortedBy && !descending, 0];
      sort();
    };
  }
  scroller.onscroll = fill;
  return (given) => {
    rows = [...given];
    sort();
  };
}

const listPipelines = sortedTable(element("pipelines"), /** @type {Column<Pipeline>[]} */ ([
  { title: "Name", isText: true, value: (it) => it.name },
  { title: "Took", width: 66, value: (it) => it.time, text: (it) => duration(it.time) },
  { title: "At", width: 66, value: (it) => it.start, text: (it) => duration(it.start) },
  { title: "Frame", width: 58, value: (it) => it.frame?.number ?? 0, text: (it) => String(it.frame?.number ?? "–") },
  { title: "Thread", width: 62, value: (it) => it.thread },
  { title: "From", width: 80, isText: true, value: (it) => it.source, colour: hue },
  { title: "Cause", isText: true, value: (it) => it.cause },
]), select, zoomAround);

const listFrames = sortedTable(element("frames"), /** @type {Column<Frame>[]} */ ([
  { title: "Frame", value: (it) => it.number },
  { title: "Took", value: (it) => it.time, text: (it) => duration(it.time), colour: (it) => (it.stutters ? "compiled" : "ink") },
  { title: "At", value: (it) => it.start, text: (it) => duration(it.start) },
  { title: "Pipelines", width: 76, value: (it) => it.pipelines.length },
  { title: "Creating", width: 72, value: (it) => it.creating, text: (it) => (it.pipelines.length > 0 ? duration(it.creating) : "–") },
]), openFrame, openFrame);

/** Brings the timeline and both tables into line with the view, the filter and the selection. @type {() => void} */
function update() {
  const listed = (listedFrame?.pipelines ?? pipelines.filter(isVisible)).filter((it) => matches.has(it));
  element("scope").textContent = listedFrame ? `Pipelines in frame ${listedFrame.number}` : view.time < whole.time ? "Pipelines in view" : "Pipelines";
  element("shown").textContent = `${listed.length.toLocaleString("en")} of ${pipelines.length.toLocaleString("en")}, ${duration(total(listed))}`;
  listPipelines(listed);
  // The frames stay listed whatever is in view, since they are the way from one stutter to the next.
  listFrames(filter.value === "" ? frames : frames.filter((it) => it.pipelines.some((own) => matches.has(own))));
  draw();
}

/** @type {(time: number) => number} */
const clampedView = (time) => Math.min(Math.max(time, MIN_VIEW), whole.time);

/** @type {(start: number, time: number, frame?: Frame) => void} */
function zoom(start, time, frame) {
  time = clampedView(time);
  [view, listedFrame] = [{ start: Math.min(Math.max(start, 0), whole.time - time), time }, frame];
  element("pipelines").scrollTop = 0;
  update();
}

/** Zooms by `doublings` of the span in view, keeps `x` on its time, and then pans by `pixels`. @type {(x: number, doublings: number, pixels: number) => void} */
function move(x, doublings, pixels) {
  const at = timeAt(x), time = clampedView(view.time * 2 ** doublings);
  zoom(at - ((at - view.start) / view.time - pixels / (canvas.clientWidth - GUTTER)) * time, time);
}

/** @type {(span: Span | undefined) => void} */
function select(span) {
  selected = span;
  update();
}

/** @type {(span: Span, frame?: Frame) => void} */
function zoomAround(span, frame) {
  const time = clampedView(5 * span.time);
  selected = span;
  zoom(span.start - (time - span.time) / 2, time, frame);
  element("chart").scrollIntoView({ block: "nearest" });
}

/** @type {(frame: Frame) => void} */
function openFrame(frame) {
  zoomAround(frame, frame);
}

/** @type {() => void} */
function reset() {
  selected = undefined;
  zoom(0, whole.time);
}

/** @type {(text: string) => void} */
function applyFilter(text) {
  const wanted = text.toLowerCase();
  filter.value = text;
  matches = new Set(pipelines.filter((it) => [it.name, it.cause, it.source].some((field) => field.toLowerCase().includes(wanted))));
  for (const button of element("causes").querySelectorAll("button")) button.ariaPressed = String(button.value === text);
  element("pipelines").scrollTop = 0;
  update();
}

/** The longest span of each kind within two pixels of the pointer. @type {(x: number, y: number) => {pipeline?: Pipeline, frame?: Frame, replay?: Span}} */
function under(x, y) {
  const lane = lanes.find(({ top, height }) => y >= top && y < top + height), [from, to] = [timeAt(x - 2), timeAt(x + 2)];
  if (!lane || x < GUTTER) return {};
  /** @type {<T extends Span>(spans: T[]) => T | undefined} */
  const longest = (spans) => longestFirst(spans.filter((span) => span.start <= to && span.start + span.time >= from))[0];
  return { pipeline: longest(lane.pipelines.filter((it) => matches.has(it))), frame: longest(lane.frames), replay: longest(lane.replays) };
}

/** @type {(x: number, y: number) => string} */
function describe(x, y) {
  const { pipeline, frame, replay } = under(x, y);
  if (pipeline) return `${pipeline.name}\n${duration(pipeline.time)} at ${duration(pipeline.start)}: ${pipeline.kind}, ${pipeline.source}\n${pipeline.cause}`;
  if (replay) return `Replay created a pipeline\n${duration(replay.time)} at ${duration(replay.start)}`;
  if (!frame) return "";
  return `Frame ${frame.number}: ${duration(frame.time)}\n${duration(frame.creating)} creating ${counted(frame.pipelines.length, "pipeline")}`;
}

/** @type {() => void} */
function listen() {
  const tip = element("tip");
  /** Where the pointer went down, while it is down. @type {number | undefined} */
  let anchor;
  /** @type {(x: number) => Span | undefined} */
  const draggedTo = (x) => {
    if (anchor === undefined || Math.abs(x - anchor) <= 3) return undefined;
    const start = timeAt(Math.min(anchor, x));
    return { start, time: timeAt(Math.max(anchor, x)) - start };
  };
  canvas.onpointerdown = (event) => {
    if (event.button !== 0) return;
    anchor = event.offsetX;
    canvas.setPointerCapture(event.pointerId);
  };
  canvas.onpointermove = ({ offsetX, offsetY, clientX, clientY }) => {
    tip.textContent = anchor === undefined ? describe(offsetX, offsetY) : "";
    tip.hidden = tip.textContent === "";
    tip.style.left = `${Math.max(Math.min(clientX + 12, innerWidth - 380), 0)}px`;
    tip.style.top = `${clientY + 16}px`;
    if (anchor === undefined) return;
    selected = draggedTo(offsetX);
    draw();
  };
  canvas.onpointerup = ({ offsetX, offsetY }) => {
    if (anchor === undefined) return;
    const dragged = draggedTo(offsetX), { pipeline, frame } = under(offsetX, offsetY);
    [anchor, selected, tip.hidden] = [undefined, undefined, true];
    if (dragged) zoom(dragged.start, dragged.time);
    else if (frame) openFrame(frame);
    else select(pipeline);
  };
  canvas.onpointercancel = () => (anchor = undefined);
  canvas.onpointerleave = () => (tip.hidden = true);
  canvas.onwheel = (event) => {
    event.preventDefault();
    // The deltas are in pixels, lines or pages. A pinch arrives as small ones, with the control key.
    const pixels = [1, 16, innerHeight][event.deltaMode], speed = event.ctrlKey ? 4 : 1;
    if (event.shiftKey) move(event.offsetX, 0, (event.deltaX + event.deltaY) * pixels);
    else move(event.offsetX, (event.deltaY * pixels * speed) / WHEEL_DOUBLING, event.deltaX * pixels);
  };
  onkeydown = ({ key, target, ctrlKey, metaKey, altKey }) => {
    if (target === filter || ctrlKey || metaKey || altKey) return;
    const step = new Map([["w", [-0.5, 0]], ["s", [0.5, 0]], ["a", [0, -100]], ["d", [0, 100]]]).get(key);
    if (step) move((GUTTER + canvas.clientWidth) / 2, step[0], step[1]);
    if (key === "Escape") reset();
  };
  element("reset").onclick = reset;
  filter.oninput = () => applyFilter(filter.value);
  matchMedia("(prefers-color-scheme: dark)").onchange = onresize = update;
}

/** @type {() => string} */
function verdict() {
  const stutters = frames.filter((frame) => frame.stutters), [worst] = stutters;
  if (run.processes.length === 0) return "The layer was never loaded";
  if (pipelines.length === 0) return "No pipeline was created";
  const [slowest] = longestFirst(pipelines);
  if (frames.length === 0) return `The slowest pipeline took ${duration(slowest.time)}, at ${duration(slowest.start)}`;
  if (!worst) return "No frame stuttered on a pipeline";
  return `${counted(stutters.length, "frame")} stuttered on pipelines. The worst took ${duration(worst.time)}, at ${duration(worst.start)}`;
}

/** @type {() => void} */
function show() {
  const [hits, rest] = [true, false].map((isHit) => pipelines.filter(({ source }) => (source === "shard" || source === "waited") === isHit));
  const waits = hits.filter(({ source }) => source === "waited");
  document.title = `pipewarm: ${run.command}`;
  element("command").textContent = `pipewarm run -- ${run.command}`;
  element("verdict").textContent = verdict();
  element("devices").textContent = run.devices.join("; ");
  element("totals").textContent =
    `${counted(pipelines.length, "pipeline")}${frames.length > 0 ? ` and ${counted(frames.length, "frame")}` : ""} in ${duration(whole.time)}. ` +
    `${hits.length.toLocaleString("en")} came from a shard, in ${duration(total(hits))}` +
    (waits.length > 0 ? `, ${waits.length.toLocaleString("en")} of them after a wait for replay. ` : ". ") +
    (rest.length > 0 ? `The other ${rest.length.toLocaleString("en")} took ${duration(total(rest))}. ` : "") +
    (replays.length > 0 ? `Replay created ${replays.length.toLocaleString("en")}, in ${duration(total(replays))}.` : "");
  for (const cause of new Set(pipelines.map((it) => it.cause).filter((cause) => cause !== "").sort())) {
    const own = pipelines.filter((it) => it.cause === cause);
    const button = add(element("causes"), "button", `${cause}: ${own.length.toLocaleString("en")} in ${duration(total(own))}`);
    Object.assign(button, { value: cause, onclick: () => applyFilter(filter.value === cause ? "" : cause) });
  }
  for (const warning of run.warnings) add(element("warnings"), "li", warning);
  const hues = new Set([...pipelines.map(hue), ...replays.map(() => "replay")]);
  for (const [colour, text] of [["compiled", "compiled"], ["waited", "waited for replay"], ["shard", "from a shard"], ["other", "own cache, or passed through"], ["replay", "replay"]]) {
    if (hues.has(colour)) add(element("legend"), "span", text).style.setProperty("--swatch", `var(--${colour})`);
  }
  element("chart").hidden = lanes.length === 0;
  element("pipeline-list").hidden = pipelines.length === 0;
  element("frame-list").hidden = frames.length === 0;
  listen();
  applyFilter("");
}

show();
