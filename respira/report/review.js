// The review page. `review` is a `Review` of review.py. Users' text only ever becomes text nodes and attributes.
"use strict";

const byId = (id) => document.getElementById(id);
const review = JSON.parse(byId("review").textContent);
const [header, ...grid] = review.table;
const table = grid.map((cells) => Object.fromEntries(header.map((column, place) => [column, cells[place]])));
const filters = new Map();
const state = { shown: [], case: null, recording: 0, isSaved: true };
const heard = new Set();
// The corrections: a case's new labels by column, the bad recordings, and the marks to remove or finds to add.
const labels = new Map(review.cases.map((each) => [each, new Map()]));
const bad = new Set();
const toggled = new Set();

function element(tag, properties = {}, ...children) {
  const { style, aria, ...rest } = properties;
  const made = Object.assign(document.createElement(tag), rest);
  Object.assign(made.style, style);
  for (const [name, value] of Object.entries(aria ?? {})) made.setAttribute(`aria-${name}`, value);
  made.append(...children.flat().filter((child) => child !== null && child !== false));
  return made;
}

const percent = (share) => `${100 * share}%`;
const decimals = Math.max(0, 2 - Math.floor(Math.log10(review.scale)));
const figure = (value, more = 0) => value?.toFixed(decimals + more) ?? "";
const signed = (value) => `${value < 0 ? "−" : "+"}${figure(Math.abs(value))}`;
const bandName = (band) => `${Math.round(band.low_hz)} to ${Math.round(band.high_hz)} Hz`;
const rowsOf = (each, rows) => rows.filter((row) => (row.case || row.subject) === each.id);
const facet = (each, name) => each.facets.filter(([column]) => column === name).map(([, value]) => value);

// The plot by band

function drawBands() {
  const most = Math.max(review.scale / 10, ...review.bands.map((band) => band.effect));
  const bar = (band) =>
    element("div", { title: bandName(band) },
      figure(band.effect, 1),
      element("i", { style: { height: `${(3.4 * band.effect) / most}rem` } }),
      element("small", {}, `${Math.round(band.low_hz)}–`, element("br"), Math.round(band.high_hz)));
  byId("bands").append(...review.bands.map(bar));
}

// The list of cases

function drawFilters() {
  for (const name of new Set(review.cases.flatMap((each) => each.facets.map(([column]) => column)))) {
    const valuesOf = (each) => facet(each, name);
    const values = [...new Set(review.cases.flatMap(valuesOf))];
    values.sort((a, b) => a.localeCompare(b, undefined, { numeric: true }));
    if (!values.length) continue;
    const count = (value) => review.cases.filter((each) => valuesOf(each).includes(value)).length;
    const onchange = ({ target }) => {
      target.selectedIndex ? filters.set(name, values[target.selectedIndex - 1]) : filters.delete(name);
      target.className = target.selectedIndex ? "set" : "";
      target.blur(); // so that the arrow keys step through the cases again
      applyFilters();
    };
    const options = values.map((value) => new Option(`${value} (${count(value)})`, value));
    byId("filters").append(element("select", { onchange, aria: { label: name } }, new Option(`${name}: all`, ""), options));
  }
}

function applyFilters() {
  state.shown = review.cases.filter((each) => [...filters].every(([name, value]) => facet(each, name).includes(value)));
  show(state.shown.includes(state.case) ? state.case : state.shown[0]);
}

function correctionsOf(each) {
  const events = [...each.marks, ...each.finds].filter((event) => toggled.has(event));
  return labels.get(each).size + events.length + each.recordings.filter((recording) => bad.has(recording)).length;
}

function status(each) {
  if (correctionsOf(each)) return element("span", { className: "status corrected" }, "corrected");
  return element("span", { className: `status ${each.is_wrong ? "wrong" : ""}` }, each.status);
}

function drawList() {
  const item = (each) =>
    element("li", {},
      element("button",
        { className: heard.has(each) ? "" : "unheard", title: each.id, aria: { current: each === state.case }, onclick: () => show(each) },
        element("b", {}, each.id),
        element("span", {}, each.scores ? figure(each.scores[each.output]) : ""),
        element("span", { className: "soft" }, each.label || each.answer),
        status(each)));
  const list = byId("cases");
  list.replaceChildren(...state.shown.map(item));
  byId("count").textContent = `${state.shown.length} of ${review.cases.length} cases`;
  const current = list.querySelector("[aria-current=true]");
  if (!current) return;
  const lowest = current.offsetTop + current.offsetHeight - list.clientHeight;
  list.scrollTop = Math.min(current.offsetTop, Math.max(list.scrollTop, lowest));
}

// One case

function show(each, output = each?.output) {
  for (const audio of document.querySelectorAll("audio")) audio.pause();
  Object.assign(state, { case: each, recording: 0 });
  drawList();
  if (!each) return byId("case").replaceChildren(element("p", {}, "No case on this page passes the filters."));
  const about = each.about.map(([name, value]) => `${name}: ${value}`);
  const outputs = review.outputs.map((name, number) =>
    element("button", { aria: { pressed: number === output }, onclick: () => show(each, number) },
      `${name} ${each.scores ? figure(each.scores[number]) : ""}`));
  byId("case").replaceChildren(
    element("h2", {}, each.id, status(each)),
    element("p", {}, each.label && ["Labelled ", element("b", {}, each.label), ". "], each.answer && ["The model: ", element("b", {}, each.answer), "."]),
    element("p", { className: "soft" }, about.join(" · ")),
    element("div", { className: "line", id: "fields" }, review.fields.map((field) => drawField(each, field))),
    review.fields.length ? "" : element("p", { className: "soft" }, "Click a mark to remove it, or an orange find to make it a mark."),
    outputs.length > 1 ? element("div", { className: "field soft" }, "Explain", outputs) : "",
    ...each.recordings.map((recording, number) => drawRecording(recording, number, output)));
  selectRecording(0, false);
}

function drawField(each, field) {
  const given = rowsOf(each, table)[0]?.[field.column] ?? "";
  const now = labels.get(each).get(field.column) ?? given;
  const relabel = (value) => {
    const isSame = field.choices.length ? value === given : value === "" || (given !== "" && +value === +given);
    isSame ? labels.get(each).delete(field.column) : labels.get(each).set(field.column, value);
    corrected();
  };
  const choices = field.choices.map(([value, name]) => {
    const onclick = ({ currentTarget }) => {
      for (const button of choices) button.setAttribute("aria-pressed", button === currentTarget);
      relabel(value);
    };
    return element("button", { aria: { pressed: value === now }, onclick }, name);
  });
  const number = element("input", { type: "number", step: "any", value: choices.length ? "" : now, aria: { label: field.name } });
  number.oninput = () => relabel(number.value);
  number.onkeydown = ({ key }) => ["Enter", "Escape"].includes(key) && number.blur();
  return element("span", { className: "field" }, element("span", { className: "soft" }, field.name), choices.length ? choices : number);
}

function toggle(set, item, button) {
  set.delete(item) || set.add(item);
  button.setAttribute("aria-pressed", set.has(item));
  corrected();
}

function corrected() {
  const count = review.cases.reduce((sum, each) => sum + correctionsOf(each), 0);
  state.isSaved = !count;
  byId("corrections").textContent = count ? `${count} correction${count > 1 ? "s" : ""}, not saved` : "";
  byId("save").disabled = !count || !table.length;
  byId("case").querySelector("h2 .status").replaceWith(status(state.case));
  drawList();
}

// One recording

function drawRecording(recording, number, output) {
  const section = element("section", { className: bad.has(recording) ? "bad" : "", onpointerdown: () => selectRecording(number, false) });
  const reject = element("button", { className: "reject", aria: { pressed: bad.has(recording) } }, "Bad recording");
  reject.onclick = () => {
    toggle(bad, recording, reject);
    section.classList.toggle("bad", bad.has(recording));
  };
  const score = recording.scores ? [`${review.outputs[output]} `, element("b", {}, figure(recording.scores[output]))] : recording.status;
  const span = recording.span.some((time) => time !== null) ? ` · ${recording.span[0] ?? 0} to ${recording.span[1] ?? "the end"} s` : "";
  const title = element("h3", { title: recording.name }, recording.name.split(/[\\/]/).pop(), element("span", { className: "soft" }, ` · ${recording.sound}${span}`));
  section.append(element("div", { className: "line" }, title, element("span", {}, score)));
  const audio = recording.audio && element("audio", { src: recording.audio, controls: true });
  if (audio) section.append(drawPlot(recording, output, audio));
  section.append(element("div", { className: "line" }, audio, reject), element("p", { className: "soft" }, recording.note));
  return section;
}

function drawPlot(recording, output, audio) {
  const { start, end, top_hz: top, stretch_edges: edges } = recording;
  const x = (seconds) => (seconds - start) / (end - start);
  const y = (hz) => Math.log1p(Math.min(hz, top) / review.corner_hz) / Math.log1p(top / review.corner_hz);
  const across = (from, to) => ({ left: percent(x(from)), width: percent(x(to) - x(from)) });
  const up = (band) => ({ bottom: percent(y(band.low_hz)), height: percent(y(band.high_hz) - y(band.low_hz)) });
  const playFrom = (seconds) => {
    audio.currentTime = Math.max(0, seconds - start);
    audio.play().catch(() => {}); // a step to another case may interrupt it
  };

  const playhead = element("i", { className: "playhead", hidden: true });
  const outside = edges.length ? [across(start, edges[0]), across(edges.at(-1), end)] : [];
  const picture = element("div", { className: "picture", title: "Click to play from here" },
    element("img", { src: recording.picture, alt: "spectrogram", draggable: false }),
    outside.map((style) => element("i", { className: "outside", style })),
    playhead);
  picture.onclick = ({ clientX }) => {
    const box = picture.getBoundingClientRect();
    playFrom(start + ((clientX - box.left) / box.width) * (end - start));
  };
  const follow = () => {
    playhead.hidden = audio.ended;
    playhead.style.left = percent(x(start + audio.currentTime));
    if (!audio.paused) requestAnimationFrame(follow);
  };
  audio.onseeked = follow;
  audio.onplay = () => {
    for (const other of document.querySelectorAll("audio")) if (other !== audio) other.pause();
    heard.add(state.case);
    drawList();
    follow();
  };

  const effects = [...recording.by_band, ...recording.by_stretch].map((each) => Math.abs(each[output]));
  const most = Math.max(review.scale / 25, ...effects);
  const bar = (effect, name, place, [length, side], region, named) => {
    const outline = element("i", { className: "masked", style: region });
    const size = percent((0.62 * Math.abs(effect)) / most);
    const title = `${name} ${effect < 0 ? "lowers" : "raises"} ${review.outputs[output]} by ${figure(Math.abs(effect), 1)}`;
    return element("span", { style: place, title, onpointerenter: () => picture.append(outline), onpointerleave: () => outline.remove() },
      element("i", { className: effect < 0 ? "lowers" : "raises", style: { [length]: size } }),
      Math.abs(effect) >= Math.max(most / 4, named) && element("em", { style: { [side]: size } }, signed(effect)));
  };
  const strongest = Math.max(...recording.by_stretch.map((each) => Math.abs(each[output]))); // only its figure has room
  const when = recording.by_stretch.map((effect, number) => {
    const [from, to] = edges.slice(number, number + 2);
    const made = bar(effect[output], `${from.toFixed(2)} to ${to.toFixed(2)} s`, across(from, to), ["height", "bottom"], across(from, to), strongest);
    return Object.assign(made, { onclick: () => playFrom(from) });
  });
  const where = recording.by_band.map((effect, number) => {
    const band = review.bands[number];
    const region = { ...up(band), top: "auto", left: 0, right: 0 };
    return band.low_hz < top && bar(effect[output], bandName(band), up(band), ["width", "left"], region, 0);
  });

  const lane = (name, kind, events, action) => {
    const button = (event) => {
      const made = element("button", {
        className: event.is_matched ? "" : "wrong",
        style: across(event.start, event.end),
        title: `${event.label}, ${event.start.toFixed(2)} to ${event.end.toFixed(2)} s. ${action(event)}`,
        aria: { pressed: toggled.has(event) },
      }, event.label);
      made.onclick = () => (action(event) ? toggle(toggled, event, made) : playFrom(event.start));
      return made;
    };
    return [element("div", { className: `lane-name ${kind}` }, name), element("div", { className: `lane ${kind}` }, events.filter((event) => event.end > start && event.start < end).map(button))];
  };
  const lanes = review.fields.length ? [] : [
    ...lane("marked", "marks", state.case.marks, () => "Click to remove this mark."),
    ...lane("found", "finds", state.case.finds, (event) => (event.is_matched ? "" : "Click to add it as a mark.")),
  ];

  const step = [0.1, 0.2, 0.5, 1, 2, 5, 10, 20].find((seconds) => (end - start) / seconds <= 8) ?? 30;
  const times = Array.from({ length: 9 }, (_, number) => (Math.ceil(start / step) + number) * step).filter((time) => time <= end);
  const key = [element("b", { className: "raises" }, "■ raises score"), element("b", { className: "lowers" }, "■ lowers score")];
  const above = recording.by_band
    .map((effect, number) => [review.bands[number], effect[output]])
    .filter(([band, effect]) => band.low_hz >= top && Math.abs(effect) >= most / 4)
    .map(([band, effect]) => `${bandName(band)}, ${signed(effect)}`);
  return element("div", { className: "plot" },
    element("div", { className: "when" }, when),
    element("div", { className: "key" }, effects.length ? key : []),
    element("div", { className: "hertz" },
      review.ticks_hz.filter((hz) => hz && hz <= top).map((hz) => element("span", { style: { bottom: percent(y(hz)) } }, hz < 1000 ? `${hz} Hz` : `${hz / 1000} kHz`))),
    picture,
    element("div", { className: "where" }, where),
    element("div", { className: "seconds" }, times.map((time) => element("span", { style: { left: percent(x(time)) } }, `${+time.toFixed(1)} s`))),
    lanes,
    above.length ? element("p", { className: "above" }, `Too faint to draw, and yet heard by the model: ${above.join("; ")}.`) : null);
}

function selectRecording(number, scrolls = true) {
  const sections = [...byId("case").querySelectorAll("section")];
  if (!sections[number]) return;
  state.recording = number;
  sections.forEach((section, other) => section.classList.toggle("current", other === number && sections.length > 1));
  if (scrolls) sections[number].scrollIntoView({ block: "nearest" });
}

// Saving: the whole table, with what each corrected row said before

function correctedRows() {
  const rows = table.map((row) => ({ ...row }));
  // A first stretch marked as background would make every unmarked stretch of the corpus uncertain.
  const marksBackground = table.some((row) => row.label === review.no_event);
  const relabel = (row, column, value) => {
    row[column.replace("label", "label_before")] ||= row[column] || "NA";
    row[column] = value;
  };
  for (const each of review.cases) {
    const ofCase = rowsOf(each, rows);
    for (const [column, value] of labels.get(each)) ofCase.forEach((row) => relabel(row, column, value));
    for (const recording of each.recordings) {
      const isOfSpan = (row) => [row.start, row.end].every((cell, side) => [null, +cell].includes(recording.span[side]));
      const own = ofCase.filter((row) => row.path === recording.name && isOfSpan(row));
      for (const find of each.finds.filter((event) => toggled.has(event))) {
        // A row without times says that the recording has no marks, so the first mark takes its place.
        const row = own[0].start ? { ...own[0] } : own[0];
        if (row !== own[0]) for (const list of [own, rows]) list.push(row);
        Object.assign(row, { start: find.start.toFixed(3), end: find.end.toFixed(3), label: find.label, label_before: "NA" });
      }
      for (const mark of each.marks.filter((event) => toggled.has(event))) {
        const isMark = (row) => +row.start === mark.start && +row.end === mark.end && row.label === mark.label;
        for (const row of own.filter(isMark)) {
          relabel(row, "label", marksBackground ? review.no_event : "");
          if (!marksBackground) row.start = row.end = "";
        }
      }
      if (bad.has(recording)) own.forEach((row) => (row.rejected = "bad recording"));
    }
  }
  return rows;
}

function save() {
  const rows = correctedRows();
  const columns = [...new Set(rows.flatMap(Object.keys))];
  const guarded = (cell = "") => (/^(\s*[=+\-@]|[\t\r])/.test(cell) && isNaN(cell) ? `'${cell}` : cell); // as csv_text: no formulas
  const quoted = (cell) => (/[",\r\n]/.test(cell) ? `"${cell.replaceAll('"', '""')}"` : cell);
  const line = (cells) => `${cells.map(guarded).map(quoted).join(",")}\n`;
  const lines = [line(columns), ...rows.map((row) => line(columns.map((column) => row[column])))];
  const href = URL.createObjectURL(new Blob(["\ufeff", ...lines], { type: "text/csv" })); // the mark is for Excel
  element("a", { href, download: "corrections.csv" }).click();
  state.isSaved = true;
  byId("corrections").textContent = byId("corrections").textContent.replace("not saved", "saved");
  byId("saved").hidden = false;
}

// The keyboard

function onKey(event) {
  if (event.target.matches("input, select, audio") || event.ctrlKey || event.metaKey || event.altKey) return;
  if (event.key === " " && event.target.matches("button:focus-visible")) return;
  const section = byId("case").querySelectorAll("section")[state.recording];
  const audio = section?.querySelector("audio");
  const step = (by) => {
    const next = state.shown[state.shown.indexOf(state.case) + by];
    if (next) show(next);
  };
  const actions = {
    arrowdown: () => step(1),
    arrowup: () => step(-1),
    arrowright: () => selectRecording(state.recording + 1),
    arrowleft: () => selectRecording(state.recording - 1),
    " ": () => (audio?.paused ? audio.play().catch(() => {}) : audio?.pause()),
    x: () => section?.querySelector(".reject").click(),
    s: () => byId("save").click(),
  };
  const choice = /^[1-9]$/.test(event.key) && byId("fields")?.querySelectorAll("button")[event.key - 1];
  const action = choice ? () => choice.click() : actions[event.key.toLowerCase()];
  if (!action) return;
  event.preventDefault();
  action();
}

byId("save").onclick = save;
addEventListener("keydown", onKey);
// After a click with the mouse, the keys are the page's again.
addEventListener("click", (event) => event.detail && event.target.closest("button")?.blur());
addEventListener("beforeunload", (event) => state.isSaved || event.preventDefault());
drawBands();
drawFilters();
applyFilters();
