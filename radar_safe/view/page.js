// What the pages of captures and datasets share: the plots and the player. Positions are in the radar's frame.
// Users' text goes into the page only as text nodes, and never to Plotly, which would read markup in it.
"use strict";

const $ = (id) => document.getElementById(id);
const data = JSON.parse($("data").textContent);
const style = data.style;
const player = { frames: [], at: 0, timer: null, show: null };
const keys = {}; // what each key does
const REJECTED = { color: style.rejected, symbol: "square-open" };
const LONGEST_PAUSE_MS = 500; // between two frames that are played
const CLICK_PX = 5; // a pointer that moves farther is dragging

const column = (rows, name) => rows.map((row) => row[name]);
const counted = (count, name) => `${count} ${name}${count === 1 ? "" : "s"}`;
const colourOf = (row) => (row.track ? style.tracks[(row.track - 1) % style.tracks.length] : style.row);

function records({ columns, data }) {
  return data.map((cells) => {
    const row = {};
    columns.forEach((name, i) => (row[name] = cells[i]));
    return row;
  });
}

function hundredths(base64) {
  const bytes = Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0));
  return Array.from(new Int16Array(bytes.buffer), (value) => value / 100);
}

function placed({ range_m, azimuth_deg }) {
  const azimuth_rad = (azimuth_deg * Math.PI) / 180;
  return { x_m: range_m * Math.cos(azimuth_rad), y_m: range_m * Math.sin(azimuth_rad) };
}

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function showWarnings(warnings) {
  $("warnings").hidden = !warnings.length;
  $("warnings").firstChild.textContent = counted(warnings.length, "warning");
  $("warnings").lastChild.replaceChildren(...warnings.map((text) => element("li", {}, text)));
}

// Plots. `across` and `up` name the fields of the rows that go along the two axes.

function draw(id, traces, layout) {
  const common = {
    margin: { l: 50, r: 12, t: layout.showlegend === false ? 10 : 26, b: 38 },
    font: { family: "system-ui, sans-serif" },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", itemclick: false, itemdoubleclick: false },
    hoverlabel: { bgcolor: "white", align: "left", font: { color: "black" } },
    paper_bgcolor: "#fff0",
    dragmode: "pan",
    uirevision: "kept", // the user's zoom
  };
  const modeBarButtons = [["zoomIn2d", "zoomOut2d", "resetScale2d"]];
  const config = { responsive: true, scrollZoom: true, displaylogo: false, doubleClick: false, modeBarButtons };
  const filled = traces.filter((trace) => trace.y.length);
  Plotly.react(id, filled, { ...common, ...layout }, config);
}

function axis(text, range, more) {
  return { title: { text, standoff: 4 }, range: range?.slice(), zeroline: false, gridcolor: "#8882", ...more };
}

function describe(row) {
  const known = Object.entries(row).filter(([, value]) => value !== null && value !== "");
  return known.map(([name, value]) => `${name}: <b>${value.toFixed ? +value.toFixed(3) : value}</b>`).join("<br>");
}

function marks(rows, across, up, name, look) {
  const marker = { size: 9, symbol: "circle-open", color: rows.map(colourOf), line: { width: 2 }, ...look };
  const hover = { hovertext: rows.map(describe), hoverinfo: "text" };
  return { x: column(rows, across), y: column(rows, up), mode: "markers", name, marker, ...hover };
}

// A line through each list of rows, all as one trace.
function lines(paths, across, up, line, name) {
  const points = paths.flatMap((path) => [...path, {}]);
  const legend = { name, showlegend: Boolean(name && paths.length) };
  return { x: column(points, across), y: column(points, up), mode: "lines", line, hoverinfo: "skip", ...legend };
}

// The traces of rows from above: a mark at each position or azimuth, and an arc for a row that has neither.
function fromAbove(rows, name, look, caption = () => "") {
  const isPlaced = (row) => row.x_m != null || row.azimuth_deg != null;
  const known = rows.filter(isPlaced).map((row) => (row.x_m == null ? { ...row, ...placed(row) } : row));
  const arc = (row, i) => {
    const path = style.arc_deg.map((azimuth_deg) => placed({ ...row, azimuth_deg }));
    const line = { color: look.color ?? colourOf(row), width: 1.5 };
    const trace = lines([path], "y_m", "x_m", line, i || known.length ? "" : name);
    return { ...trace, hoverinfo: "text", hovertext: describe(row) };
  };
  const captions = { mode: "markers+text", text: known.map(caption), textposition: "top right" };
  return [{ ...marks(known, "y_m", "x_m", name, look), ...captions }, ...rows.filter((row) => !isPlaced(row)).map(arc)];
}

function drawTop({ walls_m, limits_m }, traces, layout) {
  const ends = walls_m.map((wall) => wall.map(([x_m, y_m]) => ({ x_m, y_m })));
  const walls = lines(ends, "y_m", "x_m", { color: "#444", width: 2 }, "Walls");
  const radar = marks([{ x_m: 0, y_m: 0 }], "y_m", "x_m", "Radar", { symbol: "triangle-up", color: "black" });
  const xaxis = axis("y, to the left (m)", limits_m[0]);
  const yaxis = axis("x, ahead (m)", limits_m[1], { scaleanchor: "x" });
  draw("top", [{ ...radar, hoverinfo: "skip" }, walls, ...traces], { xaxis, yaxis, showlegend: true, ...layout });
}

function drawProfile(frame, [near_m, far_m], rows, layout) {
  const curves = Object.entries(frame.profiles).map(([name, packed], i) => {
    const y = hundredths(packed);
    const dx = (far_m - near_m) / y.length;
    const line = { width: 1.2, color: ["#6f7b87", "#0072b2", "#7b3294"][i] };
    return { y, x0: near_m + dx / 2, dx, mode: "lines", name, line, hoverinfo: "skip" };
  });
  const axes = { xaxis: axis("Range (m)", [0, far_m]), yaxis: axis("Power (dB)"), showlegend: true };
  const found = marks(rows, "range_m", "power_db", data.row_name);
  const rejected = marks(frame.rejected ? records(frame.rejected) : [], "range_m", "power_db", "Rejected", REJECTED);
  draw("profile", [...curves, found, rejected], { ...axes, ...layout });
}

// The pointer. `.nsewdrag` is the element that Plotly lays over the inside of a plot's axes.

const plotBox = (id) => $(id).querySelector(".nsewdrag").getBoundingClientRect();

function pointedAt(id, event) {
  const box = plotBox(id);
  const along = ({ range: [start, end] }, share) => start + share * (end - start);
  const across = along($(id).layout.xaxis, (event.clientX - box.left) / box.width);
  return [across, along($(id).layout.yaxis, (box.bottom - event.clientY) / box.height)];
}

// Plotly's own click event comes only on a mark.
function onClick(id, act) {
  $(id).addEventListener("pointerdown", (down) => {
    if (down.button !== 0 || !down.target.matches(".nsewdrag")) return;
    const place = pointedAt(id, down);
    const release = (up) =>
      Math.hypot(up.clientX - down.clientX, up.clientY - down.clientY) < CLICK_PX && act(...place);
    addEventListener("pointerup", release, { once: true });
  });
}

// The player

function goTo(at, playing = false) {
  clearTimeout(player.timer);
  player.at = Math.max(0, Math.min(at, player.frames.length - 1));
  const [frame, next] = player.frames.slice(player.at);
  const pause_ms = next && Math.min(1000 * (next.time_s - frame.time_s), LONGEST_PAUSE_MS);
  player.timer = playing && next ? setTimeout(goTo, pause_ms, player.at + 1, true) : null;
  $("player").hidden = player.frames.length < 2;
  $("play").textContent = player.timer ? "Pause" : "Play";
  Object.assign($("slider"), { max: player.frames.length - 1, value: player.at });
  $("position").textContent = `Frame ${frame.index} at ${frame.time_s.toFixed(2)} s`;
  player.show(frame);
}

$("slider").oninput = () => goTo(Number($("slider").value));
$("play").onclick = keys[" "] = () => goTo(player.at + 1 < player.frames.length ? player.at : 0, !player.timer);
keys.arrowleft = () => goTo(player.at - 1);
keys.arrowright = () => goTo(player.at + 1);
addEventListener("keydown", (event) => {
  const act = keys[(event.ctrlKey || event.metaKey ? "ctrl+" : "") + event.key.toLowerCase()];
  const presses = event.key === " " && event.target.matches("button, summary, select, [type=checkbox]");
  if (!act || event.altKey || presses) return;
  event.preventDefault();
  act();
});
