// The page of a dataset. dataset.py makes its data.

const NEAR_M = 0.7; // the side views hold the points this near: a person with their arms out
const HEIGHTS = [
  { name: "Floor", top_m: 0.25, color: "#c9ced3" },
  { name: "Up to 1.1 m", top_m: 1.1, color: "#56b4e9" }, // chairs and tables
  { name: "Up to 2.3 m", top_m: 2.3, color: "#123a6b" },
  { name: "", top_m: Infinity, color: "#c9ced3" },
];
const HINTS = {
  look: "Point at a label, or at anything else, to see it from the side.",
  confirm: "Click a label that is right.",
  remove: "Click a label that is not a person.",
  add: "Click the side of the torso that faces the radar.",
  move: "Click a label, and then its new place.",
};
const NOT_EDITABLE =
  data.truth === "people"
    ? "No scan is stored, so nothing can be edited. If there is a LiDAR recording, build the dataset again."
    : `The truth is ${data.truth}, so nothing can be edited.`;
let scenario, frame, points; // those that are shown
let held; // the label that is being moved
let saved = csv();

const tool = () => (scenario.editable ? document.querySelector("[name=tool]:checked").value : "look");
const isDoubtful = (label) => label.confidence !== null && label.confidence < data.doubtful_below;
const tag = (text, kind = "") => element("span", { className: `tag ${kind}` }, text);

function listScenario(listed) {
  const labels = listed.frames.map((each) => labelsOf(listed, each));
  const doubtful = Math.max(...labels.map((some) => some.filter(isDoubtful).length));
  const miscounted = data.truth === "people" && labels.find((some) => some.length !== listed.people);
  const edits = clicks.filter(([first]) => first.scenario === listed).length;
  listed.button.replaceChildren(element("b", {}, listed.name));
  if (doubtful) listed.button.append(tag(`${doubtful} doubtful`, "doubt"));
  if (miscounted) listed.button.append(tag(`${miscounted.length} labelled of ${listed.people}`, "doubt"));
  if (listed.disagreements) listed.button.append(tag(`radar disagrees on ${listed.disagreements}`));
  if (edits) listed.button.append(tag(counted(edits, "edit"), "edited"));
}

function listLabel(label) {
  const confidence = `confidence ${label.confidence?.toFixed(2) ?? "unknown"}`;
  const state = label.edit ? tag(label.edit, "edited") : tag(confidence, isDoubtful(label) ? "doubt" : "");
  const item = element("li", {}, element("b", {}, `${label.range_m.toFixed(2)} m`), state);
  if (!scenario.editable || label.x_m === null) return item;
  item.append(element("button", { onclick: () => edit("confirm", label) }, "Confirm"));
  item.append(element("button", { onclick: () => edit("remove", label) }, "Remove"));
  item.onmouseenter = () => drawSides(label);
  return item;
}

// Many dots as one shape of very short strokes, which draws far faster than markers do.
function dots(rows, across, up, line, name) {
  const path = rows.map((row) => `M${row[across]},${row[up]}L${row[across]},${row[up]}`).join("");
  return { type: "path", path, line, layer: "between", name, showlegend: Boolean(name), visible: rows.length > 0 };
}

// The label at a place, or whatever else is there, as the radar sees it and from its right.
function drawSides(pointed) {
  const place = labelAt(labelsOf(scenario, frame), pointed) ?? { x_m: pointed.x_m, y_m: pointed.y_m };
  const azimuth_rad = Math.atan2(place.y_m, place.x_m);
  const turned = ({ x_m, y_m, z_m }) => ({
    front: (x_m - place.x_m) * Math.sin(azimuth_rad) - (y_m - place.y_m) * Math.cos(azimuth_rad),
    side: (x_m - place.x_m) * Math.cos(azimuth_rad) + (y_m - place.y_m) * Math.sin(azimuth_rad),
    height: z_m - frame.floor_m,
  });
  const near = points.filter((point) => apart_m(point, place) < NEAR_M).map(turned);
  const labels = place.range_m ? [turned(place)] : [];
  const look = { color: isDoubtful(place) ? style.doubtful : style.label, size: 14 };
  const fixed = { constrain: "domain", fixedrange: true };
  for (const [id, title] of Object.entries({ front: "From the radar (m)", side: "From its right (m)" })) {
    draw(id, [{ ...marks(labels, id, "height", "", look), hoverinfo: "skip" }], {
      xaxis: axis(title, [-NEAR_M, NEAR_M], fixed),
      yaxis: axis("Above the lowest points (m)", [-0.1, HEIGHTS[2].top_m], { ...fixed, scaleanchor: "x" }),
      shapes: [dots(near, id, "height", { color: HEIGHTS[2].color, width: 3 })],
      showlegend: false,
    });
  }
  $("subject").textContent = labels.length ? `The label at ${place.range_m.toFixed(2)} m` : "No label is here.";
}

function drawScan(labels, rows) {
  const sure = labels.filter((label) => !isDoubtful(label));
  const number = (label) => labels.indexOf(label) + 1;
  const traces = [
    ...fromAbove(sure, "Labels", { color: style.label, size: 20 }, number),
    ...fromAbove(
      labels.filter(isDoubtful),
      "Doubtful",
      { color: style.doubtful, size: 20, symbol: "square-open" },
      number,
    ),
    ...fromAbove(held ? [held] : [], "Being moved", { color: "black", size: 28 }),
    ...fromAbove(rows, data.row_name, { symbol: "x-thin-open" }),
  ];
  const shapes = HEIGHTS.map((band) => {
    const within = points.filter((point) => band === HEIGHTS.find(({ top_m }) => point.z_m - frame.floor_m < top_m));
    return dots(within, "y_m", "x_m", { color: band.color, width: 3 }, band.name);
  });
  drawTop(scenario, traces, { shapes });
}

function refresh(message) {
  const labels = labelsOf(scenario, frame);
  const rows = $("radar").checked ? records(frame.rows) : [];
  const line = { type: "line", yref: "paper", y0: 0, y1: 1, line: { color: style.label } };
  const shapes = labels.map(({ range_m }) => ({ ...line, x0: range_m, x1: range_m }));
  $("labels").replaceChildren(...labels.map(listLabel));
  $("hint").textContent = message ?? (scenario.editable ? HINTS[tool()] : NOT_EDITABLE);
  $("top").classList.toggle("editing", tool() !== "look");
  $("undo").disabled = !clicks.length;
  $("save").classList.toggle("unsaved", csv() !== saved);
  listScenario(scenario);
  if (scenario.from_above) drawScan(labels, rows);
  if (!scenario.editable) drawProfile(frame, scenario.range_m, rows, { shapes });
}

function edit(action, place, target) {
  const byScan = new Map(($("every").checked ? scenario.frames : [frame]).map((each) => [each.scan, each]));
  const edits = [...byScan.values()].map((each) => editOf(scenario, each, action, place, target)).filter(Boolean);
  if (!edits.length) return refresh(action === "add" ? "There is a label here already." : "There is no label here.");
  clicks.push(edits);
  refresh();
  drawSides(target ?? place);
}

function undo() {
  const [last] = clicks.pop() ?? [];
  if (last && (last.scenario !== scenario || last.scan !== frame.scan)) choose(last.scenario, last.scan);
  refresh();
}

// The byte order mark tells spreadsheets that the file is UTF-8.
function save() {
  saved = csv();
  const href = URL.createObjectURL(new Blob(["\ufeff", saved], { type: "text/csv" }));
  element("a", { href, download: "corrections.csv" }).click();
  refresh("Saved. Build the dataset again with --corrections corrections.csv");
}

// Show a scenario, at `scan` or else at its first frame with a doubtful label.
function choose(chosen, scan) {
  if (!chosen) return;
  if (chosen.editable !== scenario?.editable) $("radar").checked = !chosen.editable;
  scenario = chosen;
  for (const each of data.scenarios) each.button.setAttribute("aria-current", each === scenario);
  scenario.button.scrollIntoView({ block: "nearest" });
  $("editing").hidden = $("sides").hidden = !scenario.editable;
  $("above").hidden = !scenario.from_above;
  $("profile").parentNode.hidden = scenario.editable;
  $("every").parentNode.hidden = !scenario.editable || scenario.frames.length < 2;
  showWarnings(scenario.warnings);
  for (const id of ["top", "profile", "front", "side"]) Plotly.purge(id); // they forget their zoom and their size
  player.frames = scenario.frames;
  goTo(player.frames.findIndex((each) => (scan ? each.scan === scan : labelsOf(scenario, each).some(isDoubtful))));
}

// The address `view.html#NAME` opens the scenario of that name.
function named() {
  const name = new URLSearchParams(`name=${location.hash.slice(1).replace(/[+&]/g, encodeURIComponent)}`).get("name");
  return data.scenarios.find((each) => each.name === name);
}

player.show = (shown) => {
  const xyz = hundredths(shown.points);
  points = [];
  for (let i = 0; i < xyz.length; i += 3) points.push({ x_m: xyz[i], y_m: xyz[i + 1], z_m: xyz[i + 2] });
  frame = shown;
  held = null;
  $("scan").textContent = points.length ? `Scan ${frame.scan}.` : "";
  refresh();
  const [leastSure] = sorted(withPosition(labelsOf(scenario, frame)), "confidence");
  if (scenario.editable) drawSides(leastSure ?? { x_m: 0, y_m: 0 });
};

for (const each of data.scenarios) {
  each.button = $("scenarios").appendChild(element("button", { onclick: () => choose(each) }));
  listScenario(each);
}
choose(named() ?? data.scenarios[0]);

$("save").hidden = $("undo").hidden = !data.scenarios.some((each) => each.editable);
$("save").onclick = keys["ctrl+s"] = save;
$("undo").onclick = keys["ctrl+z"] = undo;
$("tools").onchange = keys.escape = () => {
  held = null;
  refresh();
};
for (const input of document.querySelectorAll("[name=tool]")) keys[input.value[0]] = () => input.click();
keys.arrowup = () => choose(data.scenarios[data.scenarios.indexOf(scenario) - 1]);
keys.arrowdown = () => choose(data.scenarios[data.scenarios.indexOf(scenario) + 1]);
addEventListener("hashchange", () => choose(named()));
addEventListener("beforeunload", (event) => csv() !== saved && event.preventDefault());
$("top").addEventListener("pointermove", (event) => {
  if (!scenario.editable || event.buttons || !event.target.matches(".nsewdrag")) return;
  const [y_m, x_m] = pointedAt("top", event);
  drawSides({ x_m, y_m });
});
onClick("top", (y_m, x_m) => {
  const moved = held;
  held = tool() === "move" && !moved ? labelAt(labelsOf(scenario, frame), { x_m, y_m }) : null;
  if (moved) edit("move", moved, { x_m, y_m });
  else if (held) refresh("Now click its new place, or press Escape.");
  else if (tool() !== "look") edit(tool(), { x_m, y_m });
});
