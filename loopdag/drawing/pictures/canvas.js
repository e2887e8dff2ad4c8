// Draws marks as SVG, and pans and zooms. Lengths are the points of marks.py, and y grows downwards.
// Users' text reaches the document only as textContent.
"use strict";

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const INK = "#1a1a1a";

function add(parent, tag, attributes = {}, text = "") {
  const element = parent.appendChild(document.createElementNS(parent.namespaceURI, tag));
  element.textContent = text;
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return element;
}

// All arrows of one kind are one path, as a page may have thousands.
function drawArrows(parent, kind, curves, width, opacity) {
  const { color, dashes } = data.strokes[kind];
  const head = ([, , , , x2, y2, x, y]) => {
    const [dx, dy] = [5.5 * Math.sign(x - x2), 5.5 * Math.sign(y - y2)];
    return `M${[x, y]} L${[x - dx + 0.4 * dy, y - dy - 0.4 * dx, x - dx - 0.4 * dy, y - dy + 0.4 * dx]}Z`;
  };
  const d = curves.map(([x, y, ...rest]) => `M${[x, y]} C${rest}`).join("");
  const pattern = { solid: "none", dashed: "4 2", dotted: "1.5 1.5" }[dashes];
  const pen = { stroke: color, "stroke-width": width, "stroke-dasharray": pattern, "stroke-opacity": opacity };
  add(parent, "path", { d, fill: "none", ...pen });
  add(parent, "path", { d: curves.map(head).join(""), fill: color, "fill-opacity": opacity });
}

const MARKS = {
  placed: (parent, x, y, sketch) => drawSketch(add(parent, "g", { transform: `translate(${x} ${y})` }), sketch),
  text(parent, x, y, text, size, fill, face, textLength) {
    // The length keeps the text in its place where the browser lacks the font that it was measured in.
    const font = { "font-size": size, [face === "bold" ? "font-weight" : "font-style"]: face };
    add(parent, "text", { x, y, fill, textLength, lengthAdjust: "spacingAndGlyphs", ...font }, text);
  },
  box: (parent, x, y, width, height, fill, rx, outline) =>
    add(parent, "rect", { x, y, width, height, fill, rx, stroke: INK, "stroke-width": outline }),
  line: (parent, width, stroke, ...points) =>
    add(parent, "polyline", { points, fill: "none", stroke, "stroke-width": width, "stroke-linecap": "round" }),
  arrow: (parent, kind, ...curve) => drawArrows(parent, kind, [curve], 0.9, 1),
};

function drawSketch(parent, sketch) {
  for (const [kind, ...fields] of data.sketches[sketch]) MARKS[kind](parent, ...fields);
}

// Makes a sketch the whole of an <svg>, with so many pixels a point.
function fillWith(svg, [sketch, width, height], scale) {
  svg.replaceChildren();
  svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
  svg.setAttribute("width", scale * width);
  drawSketch(svg, sketch);
}

// A point (x, y) of the world is at the pixel (left + scale x, top + scale y) of the plot.
class Camera {
  static CLICK = 4; // pixels that a pointer may move without its being a drag
  static SCALES = [0.005, 8];

  constructor(plot, world, { moved, clicked }) {
    Object.assign(this, { plot, world, moved, left: 0, top: 0, scale: 1 });
    let press = null;
    plot.addEventListener("pointerdown", (event) => {
      if (event.button === 0 && event.isPrimary) press = { event, left: this.left, top: this.top, dragged: false };
    });
    document.addEventListener("pointermove", (event) => {
      if (!press || !event.isPrimary) return;
      const [dx, dy] = [event.clientX - press.event.clientX, event.clientY - press.event.clientY];
      press.dragged ||= Math.hypot(dx, dy) > Camera.CLICK;
      if (press.dragged) this.set(press.left + dx, press.top + dy);
    });
    document.addEventListener("pointerup", () => {
      if (press && !press.dragged) clicked(press.event.target);
      press = null;
    });
    document.addEventListener("pointercancel", () => (press = null));
    const zoom = (event) => {
      event.preventDefault();
      const frame = plot.getBoundingClientRect();
      const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
      this.zoom(Math.exp(-pixels / 500), event.clientX - frame.left, event.clientY - frame.top);
    };
    plot.addEventListener("wheel", zoom, { passive: false });
    window.addEventListener("resize", moved);
  }

  get room() {
    const { width, height } = this.plot.getBoundingClientRect();
    return [width, height];
  }

  // The part of the world that is in view.
  get view() {
    const [width, height] = this.room.map((pixels) => pixels / this.scale);
    return { x: -this.left / this.scale, y: -this.top / this.scale, width, height };
  }

  set(left, top, scale = this.scale) {
    Object.assign(this, { left, top, scale });
    this.world.setAttribute("transform", `translate(${left} ${top}) scale(${scale})`);
    this.moved();
  }

  zoom(factor, x = this.room[0] / 2, y = this.room[1] / 2) {
    const scale = Math.min(Math.max(factor * this.scale, Camera.SCALES[0]), Camera.SCALES[1]);
    const ratio = scale / this.scale;
    this.set(x + ratio * (this.left - x), y + ratio * (this.top - y), scale);
  }
}
