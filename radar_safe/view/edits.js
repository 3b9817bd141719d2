// The user's edits, and their file. An edit has a `scenario`, a `scan`, an `action`, the place `at` and, to add or
// move a label, the place `to`. They apply in order, as dataset/corrections.py applies the file's rows.

const clicks = []; // the edits of each click, so that one Undo takes them all back
const EDITED = { add: "added", move: "moved", confirm: "confirmed" };

const apart_m = (one, other) => Math.hypot(one.x_m - other.x_m, one.y_m - other.y_m);
const sorted = (rows, name) => [...rows].sort((one, other) => one[name] - other[name]);
const withPosition = (labels) => labels.filter((label) => label.x_m !== null);

function labelAt(labels, place) {
  const near = withPosition(labels).filter((label) => apart_m(label, place) <= data.same_person_m);
  return near.sort((one, other) => apart_m(one, place) - apart_m(other, place))[0];
}

// A frame's labels after the edits, nearest first.
function labelsOf(scenario, frame) {
  const labels = new Set(records(frame.labels));
  const edits = clicks.flat().filter((edit) => edit.scenario === scenario && edit.scan === frame.scan);
  for (const { action, at, to } of edits) {
    const label = action === "add" ? {} : labelAt([...labels], at);
    labels.delete(label);
    if (!label || action === "remove") continue;
    const moved = to && { ...to, range_m: Math.hypot(to.x_m, to.y_m, to.z_m) + scenario.pose.range_bias_m };
    labels.add({ ...label, ...moved, confidence: 1, edit: EDITED[action] });
  }
  return sorted(labels, "range_m");
}

// The edit, if any, that a click at `place` makes in one frame. An added label stands as high as the others.
function editOf(scenario, frame, action, place, target) {
  const labels = labelsOf(scenario, frame);
  const label = labelAt(labels, place);
  const edit = { scenario, scan: frame.scan, action };
  if (action !== "add") return label && { ...edit, at: label, to: target && { ...target, z_m: label.z_m } };
  const heights_m = column(sorted(withPosition(labels), "z_m"), "z_m");
  const added = { ...place, z_m: heights_m[Math.floor(heights_m.length / 2)] ?? 0 };
  return label ? undefined : { ...edit, at: added, to: added };
}

function inLidarFrame({ rotation, position_m }, { x_m, y_m, z_m }) {
  return rotation.map(([x, y, z], i) => Number((x * x_m + y * y_m + z * z_m + position_m[i]).toFixed(4)));
}

// The apostrophe keeps a spreadsheet from running a name as a formula.
function csvCell(cell) {
  if (typeof cell !== "string") return cell ?? "";
  const text = /^'*[=+\-@\t\r]/.test(cell) ? `'${cell}` : cell;
  return /[",;\t\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

// The corrections that the dataset was built with, and then the new ones.
function csv() {
  const rows = [data.columns, ...column(data.scenarios, "corrections").flat()];
  for (const { scenario, scan, action, at, to } of clicks.flat()) {
    const new_m = action === "move" ? inLidarFrame(scenario.pose, to) : [null, null, null];
    rows.push([scenario.name, scan, action, ...inLidarFrame(scenario.pose, at), ...new_m]);
  }
  return rows.map((row) => `${row.map(csvCell).join(",")}\n`).join("");
}
