"use strict";

const DEPTH_SIGMA = 0.01; // of a point, over its distance from the path
const CLICK_PX = 4; // a pointer that moves further has turned the view

function rulerTrace(type) {
  const style = { line: { color: "#ffb000", width: 4 }, marker: { color: "#ffb000", size: 6 } };
  return { type, name: "ruler", mode: "lines+markers", x: [], y: [], z: [], hoverinfo: "skip", showlegend: false, ...style };
}

// Each end errs by its depth and by the step of what is drawn; what lies between them, by the scale.
function measure(ends, spacing, { path, scaleSigma }) {
  const apart = (a, x, y, z) => Math.hypot(a.x - x, a.y - y, a.z === undefined ? 0 : a.z - z);
  const range = (end) => path.x.reduce((least, x, k) => Math.min(least, apart(end, x, path.y[k], path.z[k]) || least), Infinity);
  const length = apart(ends[0], ends[1].x, ends[1].y, ends[1].z);
  const sigma = Math.hypot(scaleSigma * length, ...ends.map((end) => DEPTH_SIGMA * range(end)), spacing / Math.sqrt(6));
  const digits = sigma < 0.03 ? 3 : 2;
  const said = scaleSigma < 1 ? `± ${sigma.toFixed(digits)} m (one sigma)` : "m, but the scale is not known";
  return `${length.toFixed(digits)} ${said}. If it is really L, export with --scale L ÷ ${length.toFixed(3)}.`;
}

// The plot's last trace is its `rulerTrace`. Plotly's own click also fires during a drag in 3D.
function addRuler(plot, spacing, known) {
  const reading = document.getElementById(`${plot.id}-ruler`);
  const isFlat = plot.data.at(-1).type === "scatter";
  let [ends, pointed, pressed] = [[], null, null];
  reading.textContent = `Click two points to measure their distance${isFlat ? " as seen from above" : ""}.`;
  plot.on("plotly_hover", ({ points: [{ x, y, z }] }) => (pointed = isFlat ? { x, y } : { x, y, z }));
  plot.on("plotly_unhover", () => (pointed = null));
  plot.addEventListener("pointerdown", (event) => (pressed = pointed && { ...pointed, event }), true);
  const release = ({ clientX, clientY }) => {
    const end = pressed;
    pressed = null;
    if (!end || Math.hypot(clientX - end.event.clientX, clientY - end.event.clientY) > CLICK_PX) return;
    ends = ends.length === 1 ? [...ends, end] : [end];
    reading.textContent = ends.length === 1 ? "Click the other end." : measure(ends, spacing, known);
    const along = (axis) => [ends.map((each) => each[axis])];
    setTimeout(() => Plotly.restyle(plot, { x: along("x"), y: along("y"), z: along("z") }, plot.data.length - 1));
  };
  window.addEventListener("pointerup", release, true);
}
