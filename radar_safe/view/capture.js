// The page of a capture. capture.py makes its data.

const TRAIL_S = 2; // of a track, behind its mark
const MOST_POINTABLE = 5000; // rows that show their values in range against time; more would slow the opening
const rows = records(data.rows);
const labels = records(data.labels);
const layers = new Map(data.history.layers);
const numbers = [...new Set(column(rows, "track"))].filter(Boolean);
const tracks = numbers.map((number) => rows.filter((row) => row.track === number));

function image(source, [left, right], [bottom, top]) {
  const size = { sizex: Math.abs(right - left), sizey: top - bottom, sizing: "stretch" };
  return { source, xref: "x", yref: "y", x: left, y: top, layer: "below", ...size };
}

function colourBar([cmin, cmax]) {
  const colorbar = { thickness: 9, outlinewidth: 0, ticksuffix: " dB" };
  const marker = { color: [cmin], cmin, cmax, colorscale: style.power, colorbar };
  return { x: [null], y: [null], mode: "markers", marker, showlegend: false };
}

function trackLines(paths, across, up) {
  const inColour = (color) => paths.filter((path) => path.length && colourOf(path[0]) === color);
  return style.tracks.map((color) => lines(inColour(color), across, up, { color, width: 2 }));
}

function drawHistory() {
  const [source, span_db] = layers.get($("layer").value);
  const pointable = rows.length <= MOST_POINTABLE ? rows : [];
  const values = { ...marks(pointable, "time_s", "range_m"), marker: {}, mode: "lines", line: { width: 0 } };
  const starts = { ...marks(column(tracks, 0), "time_s", "range_m"), mode: "text", textposition: "top right" };
  const traces = [values, ...trackLines(tracks, "time_s", "range_m"), { ...starts, text: numbers }];
  draw("history", [...traces, colourBar(span_db)], {
    xaxis: axis("Time (s)", data.history.time_s),
    yaxis: axis("Range (m)", [0, data.reach_m]),
    images: [image(source, data.history.time_s, data.range_m)],
    showlegend: false,
  });
}

const shareOf = ({ range: [start, end] }, value) => (value - start) / (end - start);

// The rows and the cursor lie over the plot, as Plotly would take seconds to draw so many marks.
function drawOverlay() {
  const { left, top, width, height } = plotBox("history");
  const panel = $("time").getBoundingClientRect();
  $("overlay").style =
    `left: ${left - panel.left}px; top: ${top - panel.top}px; width: ${width}px; height: ${height}px`;
  const canvas = Object.assign($("rows"), { width: width * devicePixelRatio, height: height * devicePixelRatio });
  const pen = Object.assign(canvas.getContext("2d"), { fillStyle: style.row });
  const { xaxis, yaxis } = $("history").layout;
  const size = devicePixelRatio * (data.frames.length > 200 ? 1.5 : 3);
  for (const row of tracks.length ? [] : rows) {
    const across = shareOf(xaxis, row.time_s) * canvas.width;
    const down = (1 - shareOf(yaxis, row.range_m)) * canvas.height;
    pen.fillRect(across - size / 2, down - size / 2, size, size);
  }
  placeCursor();
}

function placeCursor() {
  $("cursor").style.left = `${100 * shareOf($("history").layout.xaxis, data.frames[player.at].time_s)}%`;
}

function drawAbove(frame, here) {
  const isTrail = (row) => row.azimuth_deg !== null && row.frame <= frame.index && row.time_s > frame.time_s - TRAIL_S;
  const trails = tracks.map((track) => track.filter(isTrail).map((row) => ({ ...row, ...placed(row) })));
  const hidden = here.filter((row) => row.seen === false);
  const seen = here.filter((row) => row.seen !== false);
  const number = (row) => row.track ?? "";
  const far_m = data.range_m[1];
  const traces = [
    ...trackLines(trails, "y_m", "x_m"),
    ...fromAbove(seen, data.row_name, { size: 14 }, number),
    ...fromAbove(hidden, "Hidden", { size: 14, symbol: "diamond-open" }, number),
    ...fromAbove(records(frame.rejected), "Rejected", REJECTED),
    ...fromAbove(labels, "LiDAR labels", { color: style.label, symbol: "x-thin-open", size: 6 }),
  ];
  if (frame.top) traces.push(colourBar(data.spans_db.top));
  drawTop(data, traces, { images: frame.top ? [image(frame.top, [far_m, -far_m], [0, far_m])] : [] });
}

function drawDoppler(frame, here) {
  const found = { ...marks(here, "range_m"), y: here.map((row) => row.velocity_m_per_s ?? 0) };
  draw("doppler", [found, colourBar(data.spans_db.doppler)], {
    xaxis: axis("Range (m)", [0, data.reach_m]),
    yaxis: axis("Velocity, away (m/s)", [-data.fastest_m_per_s, data.fastest_m_per_s]),
    images: [image(frame.doppler, data.range_m, data.velocity_m_per_s)],
    showlegend: false,
  });
}

player.frames = data.frames;
player.show = (frame) => {
  const here = rows.filter((row) => row.frame === frame.index);
  if (!$("above").hidden) drawAbove(frame, here);
  drawProfile(frame, data.range_m, here, { yaxis: axis("Power (dB)", data.power_db) });
  if (frame.doppler) drawDoppler(frame, here);
  placeCursor();
};

showWarnings(data.warnings);
$("layer").onchange = drawHistory;
drawHistory();
goTo(0);
drawOverlay();
$("history").on("plotly_afterplot", drawOverlay);
onClick("history", (time_s) => {
  const gaps_s = data.frames.map((frame) => Math.abs(frame.time_s - time_s));
  goTo(gaps_s.indexOf(Math.min(...gaps_s)));
});
