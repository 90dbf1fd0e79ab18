"use strict";

// An array arrives as base64 the first time, and by its number after that.
const arrays = [];
function unpack(_, value) {
  if (!value || value.array === undefined) return value;
  const bytes = (arrays[value.array] ??= Uint8Array.from(atob(value.base64), (letter) => letter.charCodeAt(0)));
  return new { uint8: Uint8Array, uint16: Uint16Array, float32: Float32Array }[value.type](bytes.buffer);
}

const data = JSON.parse(document.getElementById("data").textContent, unpack);
const font = { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#5f6b7c" };
const options = (buttons) => ({ responsive: true, displaylogo: false, showTips: false, modeBarButtons: [buttons] });
const flatButtons = ["zoom2d", "pan2d", "resetScale2d", "toImage"];

const known = { path: data.scene.paths[0], scaleSigma: data.scaleSigma };
const colours = (rgb) => Array.from({ length: rgb.length / 3 }, (_, k) => `rgb(${rgb.subarray(3 * k, 3 * k + 3)})`);

async function drawChart({ id, traces, layout, spacing }) {
  for (const [key, axis] of Object.entries(layout)) {
    if (/^[xy]axis/.test(key)) layout[key] = { gridcolor: "#edf0f4", zeroline: false, automargin: true, ...axis };
  }
  const legend = { orientation: "h", x: 0, y: 1, yanchor: "bottom" };
  const margin = { l: 56, r: 8, t: 34, b: 40 };
  if (spacing) traces.push(rulerTrace("scatter"));
  const plot = await Plotly.newPlot(id, traces, { font, legend, margin, ...layout }, options(flatButtons));
  if (spacing) addRuler(plot, spacing, known);
}

async function drawScene({ cloud, rgb, mesh, paths, box, eye }) {
  const canTurn = Boolean(document.createElement("canvas").getContext("webgl"));
  const type = canTurn ? "scatter3d" : "scatter";
  const step = canTurn ? 1 : Math.ceil(cloud.x.length / 5000); // without WebGL every point is an SVG element
  const thin = (values) => values.filter((_, k) => k % step === 0);
  const marker = { color: thin(colours(rgb)), size: cloud.x.length > 20000 && canTurn ? 1.6 : 2.6, line: { width: 0 } };
  const points = { x: thin(cloud.x), y: thin(cloud.y), z: thin(cloud.z) };
  const hasMesh = Boolean(mesh) && canTurn;
  const lighting = { ambient: 0.85, diffuse: 0.3, specular: 0, fresnel: 0, vertexnormalsepsilon: 0 };
  const surface = { type: "mesh3d", name: "mesh", showlegend: true, hoverinfo: "none", lighting };
  const traces = [
    ...(hasMesh ? [{ ...surface, ...mesh.shape, vertexcolor: colours(mesh.rgb) }] : []),
    { type, name: "cloud", mode: "markers", hoverinfo: "none", visible: !hasMesh || "legendonly", marker, ...points },
    ...paths.map((path) => ({ type, hoverinfo: "x+y+z", ...path })),
    rulerTrace(type),
  ];

  const axis = (name, k) => ({
    title: { text: `${name} (m)` },
    range: box[k],
    gridcolor: "#27303d",
    zeroline: false,
    showbackground: false,
    showspikes: false,
  });
  const sides = box.map(([low, high]) => high - low);
  const [x, y, z] = sides.map((side) => (2 * side) / Math.max(...sides));
  const layout = {
    font: { ...font, color: "#9aa7b8" },
    uirevision: "kept", // so that drawing the ruler leaves the view alone
    paper_bgcolor: "#10151d",
    plot_bgcolor: "#10151d",
    legend: { x: 0.01, y: 0.98, itemsizing: "constant" },
    margin: canTurn ? { l: 0, r: 0, t: 0, b: 0 } : { l: 60, r: 20, t: 20, b: 80 },
  };
  if (canTurn) {
    const axes = { xaxis: axis("x", 0), yaxis: axis("y", 1), zaxis: axis("z", 2) };
    const camera = { eye, center: { x: 0, y: 0, z: -0.2 } };
    layout.scene = { ...axes, camera, aspectmode: "manual", aspectratio: { x, y, z }, dragmode: "turntable" };
  } else {
    Object.assign(layout, { xaxis: axis("x", 0), yaxis: { ...axis("y", 1), scaleanchor: "x" } });
    document.getElementById("scene-note").textContent = "Seen from above: this browser has no WebGL for a 3D view.";
  }
  const buttons = canTurn ? ["tableRotation", "pan3d", "resetCameraLastSave3d", "toImage"] : flatButtons;
  addRuler(await Plotly.newPlot("scene", traces, layout, options(buttons)), hasMesh ? mesh.spacing : 0, known);
}

Promise.all([drawScene(data.scene), ...data.charts.map(drawChart)]).then(() => {
  document.body.dataset.drawn = "true";
});
