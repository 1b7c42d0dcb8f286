// The report's particle viewer: lit spheres in a depth buffer, in parallel projection. It needs no WebGL.
"use strict";

const element = (id) => document.getElementById(id);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const { viewer, reloadSeconds } = JSON.parse(element("data").textContent);
const canvas = element("sky");
const slider = element("time");

const FROM_ABOVE = { turn: 0, tilt: 0, zoom: 1, right: 0, up: 0 };
const FRAME_MILLISECONDS = 160;
const ICE = [[10, 14, 26], [51, 70, 107], [139, 163, 196], [230, 230, 224], [255, 248, 232]];
const PALETTE = new Uint32Array(Uint8Array.from({ length: 4 * 256 }, (_, k) => {
  const place = (k >> 2) / 256 * (ICE.length - 1), low = Math.floor(place), channel = k & 3;
  return channel === 3 ? 255 : ICE[low][channel] + (place - low) * (ICE[low + 1][channel] - ICE[low][channel]);
}).buffer);

// `right` and `up` are the point at the canvas's centre, in the run's lengths. A `frame` of null follows the newest.
const view = { ...FROM_ABOVE, frame: null };
let player = null;
let isDrawPending = false;
let lastTouched = -Infinity;

function rowsOf(frame) {
  frame.unpacked ??= new Int16Array(Uint8Array.from(atob(frame.rows), (letter) => letter.charCodeAt(0)).buffer);
  return frame.unpacked;
}

const shownFrame = () => viewer.frames[view.frame ?? viewer.frames.length - 1] ?? viewer.frames.at(-1);

function pixelsPerLength() {
  const { reach } = shownFrame();
  return view.zoom * 0.47 * Math.min(canvas.width / reach[0], canvas.height / reach[1]);
}

// The directions, in the run's axes, of the canvas's right and up and of the eye.
function basis() {
  const turn = view.turn - shownFrame().turn;
  const [c, s, ct, st] = [Math.cos(turn), Math.sin(turn), Math.cos(view.tilt), Math.sin(view.tilt)];
  return [[c, -s, 0], [s * ct, c * ct, st], [-s * st, -c * st, ct]];
}

// A function from a point to its column, its row and its nearness, all in pixels.
function projection() {
  const [right, up, eye] = basis(), scale = pixelsPerLength(), { width, height } = canvas;
  return (x, y, z) => [
    width / 2 + scale * (right[0] * x + right[1] * y - view.right),
    height / 2 - scale * (up[0] * x + up[1] * y + up[2] * z - view.up),
    scale * (eye[0] * x + eye[1] * y + eye[2] * z),
  ];
}

function drawSpheres(context, frame) {
  const { width, height } = canvas, image = context.createImageData(width, height);
  const pixels = new Uint32Array(image.data.buffer).fill(PALETTE[0]);
  const depth = new Float32Array(width * height).fill(-Infinity);
  const rows = rowsOf(frame), [sx, sy, sz, sr] = frame.scale, project = projection(), scale = pixelsPerLength();
  const count = rows.length / 4, smallest = count > 2000 ? 0.8 : count > 50 ? 2 : 5;
  const nearest = scale * basis()[2].reduce((sum, part, axis) => sum + Math.abs(part) * frame.reach[axis], 0);
  for (let k = 0; k < rows.length; k += 4) {
    const [x, y, z] = project(rows[k] * sx, rows[k + 1] * sy, rows[k + 2] * sz);
    const r = Math.max(rows[k + 3] * sr * scale, smallest);
    const brightness = 255 * (0.84 + 0.16 * clamp(z / nearest, -1, 1));
    for (let j = Math.max(Math.ceil(y - r), 0); j <= Math.min(y + r, height - 1); j++) {
      for (let i = Math.max(Math.ceil(x - r), 0); i <= Math.min(x + r, width - 1); i++) {
        const u = (i - x) / r, v = (y - j) / r, w = Math.sqrt(1 - u * u - v * v); // NaN outside the disc.
        if (z + r * w > depth[j * width + i]) {
          depth[j * width + i] = z + r * w;
          const light = 0.25 + 0.75 * Math.max(0, -0.38 * u + 0.42 * v + 0.82 * w);
          pixels[j * width + i] = PALETTE[Math.floor(brightness * light)];
        }
      }
    }
  }
  context.putImageData(image, 0, 0);
}

function line(context, from, to) {
  context.beginPath();
  context.moveTo(from[0], from[1]);
  context.lineTo(to[0], to[1]);
  context.stroke();
}

function drawBox(context) {
  const project = projection();
  const corner = (bits) => project(...viewer.box.map((half, axis) => (bits >> axis & 1 ? half : -half)));
  context.strokeStyle = "#4a5c85";
  for (let bits = 0; bits < 8; bits++) {
    for (const axis of [1, 2, 4]) if (!(bits & axis)) line(context, corner(bits), corner(bits | axis));
  }
}

// The axes' directions and a scale bar, in CSS pixels.
function drawLegend(context, density) {
  const [right, up] = basis(), bottom = canvas.height / density, edge = canvas.width / density - 24;
  context.scale(density, density);
  Object.assign(context, { strokeStyle: "#f0b45a", fillStyle: "#f0b45a", lineWidth: 1.5 });
  Object.assign(context, { font: "13px system-ui, sans-serif", textAlign: "center", textBaseline: "middle" });
  [..."xyz"].forEach((name, axis) => {
    const at = (length) => [56 + length * right[axis], bottom - 52 - length * up[axis]];
    if (Math.hypot(right[axis], up[axis]) < 0.2) return;
    line(context, at(0), at(30));
    context.fillText(name, ...at(42));
  });
  const scale = pixelsPerLength() / density, decade = 10 ** Math.floor(Math.log10(140 / scale));
  const length = decade * [5, 2, 1].find((factor) => factor * decade * scale <= 141);
  line(context, [edge - length * scale, bottom - 20], [edge, bottom - 20]);
  context.textAlign = "right";
  context.fillText(`${Number(length.toPrecision(1))} ${viewer.unit}`, edge, bottom - 34);
}

function draw() {
  isDrawPending = false;
  const density = 2; // Pixels to a CSS pixel: this smooths the spheres' edges on any screen.
  canvas.width = Math.max(density * canvas.clientWidth, 1);
  canvas.height = Math.max(density * canvas.clientHeight, 1);
  const context = canvas.getContext("2d");
  slider.value = view.frame ?? slider.max;
  const frame = shownFrame();
  element("caption").textContent = frame.caption;
  drawSpheres(context, frame);
  if (viewer.box) drawBox(context);
  drawLegend(context, density);
}

function change(values) {
  Object.assign(view, values);
  lastTouched = performance.now();
  if (!isDrawPending) requestAnimationFrame(draw);
  isDrawPending = true;
}

const showFrame = (frame) => change({ frame: frame === viewer.frames.length - 1 ? null : frame });
const rotate = (turn, tilt) => change({ turn: view.turn + turn, tilt: clamp(view.tilt + tilt, 0, Math.PI) });

// Keeps still the point that is `right` and `up` canvas pixels from the centre.
function zoom(factor, right = 0, up = 0) {
  const zoomed = clamp(view.zoom * factor, 0.1, 2000), shift = (1 - view.zoom / zoomed) / pixelsPerLength();
  change({ zoom: zoomed, right: view.right + right * shift, up: view.up + up * shift });
}

function togglePlay() {
  const advance = () => showFrame((slider.valueAsNumber + 1) % viewer.frames.length);
  clearInterval(player);
  player = player === null ? setInterval(advance, FRAME_MILLISECONDS) : null;
  element("play").textContent = player === null ? "Play" : "Pause";
}

function listen() {
  const density = () => canvas.width / canvas.clientWidth;
  // Zooms about a point that is given in the window's pixels.
  const zoomAt = (factor, x, y) => {
    const box = canvas.getBoundingClientRect();
    zoom(factor, (x - box.x - box.width / 2) * density(), (box.y + box.height / 2 - y) * density());
  };
  const grips = new Map();
  canvas.onpointerdown = (event) => {
    canvas.setPointerCapture(event.pointerId);
    grips.set(event.pointerId, event);
  };
  canvas.onpointerup = canvas.onpointercancel = (event) => grips.delete(event.pointerId);
  canvas.onpointermove = (event) => {
    const grip = grips.get(event.pointerId), other = [...grips.values()].find((each) => each !== grip);
    if (!grip) return;
    const [dx, dy] = [event.clientX - grip.clientX, event.clientY - grip.clientY], step = density() / pixelsPerLength();
    const span = (finger) => Math.max(Math.hypot(finger.clientX - other.clientX, finger.clientY - other.clientY), 1);
    if (other) zoomAt(span(event) / span(grip), other.clientX, other.clientY);
    else if (event.shiftKey) change({ right: view.right - dx * step, up: view.up + dy * step });
    else rotate(dx / 200, -dy / 200);
    grips.set(event.pointerId, event);
  };
  // A plain wheel scrolls the page. A pinch on a touchpad comes as the wheel with Ctrl.
  canvas.addEventListener("wheel", (event) => {
    if (!(event.ctrlKey || event.metaKey)) return;
    event.preventDefault();
    zoomAt(Math.exp(-clamp(event.deltaY / (event.deltaMode ? 15 : 100), -0.4, 0.4)), event.clientX, event.clientY);
  }, { passive: false });
  const keys = {
    ArrowLeft: () => rotate(-0.1, 0), ArrowRight: () => rotate(0.1, 0),
    ArrowUp: () => rotate(0, 0.1), ArrowDown: () => rotate(0, -0.1),
    "+": () => zoom(1.5), "-": () => zoom(1 / 1.5),
  };
  canvas.onkeydown = (event) => {
    if (!(event.key in keys) || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    keys[event.key]();
  };
  slider.oninput = () => showFrame(slider.valueAsNumber);
  element("play").onclick = togglePlay;
  element("zoom-in").onclick = keys["+"];
  element("zoom-out").onclick = keys["-"];
  element("above").onclick = () => change(FROM_ABOVE);
  element("edge").onclick = () => change({ tilt: Math.PI / 2, up: 0 });
  window.onresize = () => change({});
}

// A watched report loads itself anew whenever it has been left alone, and the history entry carries the view over.
function reloadIfIdle() {
  if (player !== null || performance.now() - lastTouched < 1000 * reloadSeconds) return;
  history.replaceState(view, "");
  location.reload();
}

if (viewer) {
  element("viewer").hidden = false;
  slider.max = viewer.frames.length - 1;
  Object.assign(view, history.state);
  listen();
  draw();
}
if (reloadSeconds) setInterval(reloadIfIdle, 1000 * reloadSeconds);
