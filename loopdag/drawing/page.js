// The interactive page. Plotly draws, pans and zooms; lengths are the layout's points, and y grows downwards.
// Users' text reaches the document only as textContent, and Plotly only through `plain`.
"use strict";
(() => {
  const byId = (id) => document.getElementById(id);
  const data = JSON.parse(byId("data").textContent);
  const { nodes, edges, strokes, nodeHeight } = data;
  const plot = byId("plot");

  const MOST_EDGES = 4000; // more are a grey veil, and slow
  const MOST_BUTTONS = 40;
  const SMALLEST_FONT = 5; // in pixels; below it, labels wait for the zoom
  const READABLE = 1.3; // pixels a point
  const CLICK = 4; // pixels that a pointer may move without its being a drag
  const CURVE_STEPS = 16;
  const [LEFT, TOP] = [70, 24]; // pixels for the names of the bands and columns
  const DASHES = { solid: "solid", dashed: "6px,3px", dotted: "2px,2px" };
  const LETTERS = {
    mu: "μ", nu: "ν", lambda: "λ", rho: "ρ", sigma: "σ", tau: "τ",
    kappa: "κ", alpha: "α", beta: "β", gamma: "γ", delta: "δ", eta: "η",
  };

  const needs = nodes.map(() => []);
  const feeds = nodes.map(() => []);
  for (const [needed, user] of edges) {
    needs[user].push(needed);
    feeds[needed].push(user);
  }
  const every = nodes.map((_, k) => k);
  let chosen = null; // { node, below, above }: what it needs and feeds, at any distance
  let matches = null;

  function reach(start, neighbours) {
    const found = new Set([start]);
    for (const k of found) neighbours[k].forEach((next) => found.add(next));
    return found;
  }

  const isLit = (k) => (chosen ? chosen.below.has(k) || chosen.above.has(k) : !matches || matches.has(k));
  const plain = (text) => text.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");

  // The picture

  function pathTrace(paths, options) {
    const points = paths.flatMap((path) => [...path, [null, null]]);
    const [x, y] = [0, 1].map((axis) => points.map((point) => point[axis]));
    return { type: "scatter", mode: "lines", hoverinfo: "skip", x, y, ...options };
  }

  function curve([, , , ...c]) {
    return Array.from({ length: CURVE_STEPS + 1 }, (_, step) => {
      const t = step / CURVE_STEPS;
      const weights = [(1 - t) ** 3, 3 * t * (1 - t) ** 2, 3 * t * t * (1 - t), t ** 3];
      return [0, 1].map((axis) => weights.reduce((sum, w, k) => sum + w * c[2 * k + axis], 0));
    });
  }

  function arrowHead([, , , , , , , x2, y2, x, y]) {
    const [dx, dy] = [5 * Math.sign(x - x2), 5 * Math.sign(y - y2)];
    return [[x, y], [x - dx + 0.4 * dy, y - dy - 0.4 * dx], [x - dx - 0.4 * dy, y - dy + 0.4 * dx], [x, y]];
  }

  function edgeTraces(some, width, opacity) {
    if (some.length > MOST_EDGES) return [];
    return strokes.flatMap(({ color, dashes }, kind) => {
      const own = some.filter((edge) => edge[2] === kind);
      return [
        pathTrace(own.map(curve), { opacity, line: { color, width, dash: DASHES[dashes] } }),
        pathTrace(own.map(arrowHead), { opacity, fill: "toself", fillcolor: color, line: { width: 0 } }),
      ];
    });
  }

  function outline({ at: [x, y], width, leaf }) {
    const [radius, steps] = leaf ? [Math.min(nodeHeight / 2, 14), 4] : [0, 0];
    const points = [[1, 1], [-1, 1], [-1, -1], [1, -1]].flatMap(([sx, sy], corner) =>
      Array.from({ length: steps + 1 }, (_, step) => {
        const angle = ((corner + step / (steps || 1)) * Math.PI) / 2;
        return [
          x + sx * (width / 2 - radius) + radius * Math.cos(angle),
          y + sy * (nodeHeight / 2 - radius) + radius * Math.sin(angle),
        ];
      }),
    );
    return [...points, points[0]];
  }

  function nodeTraces() {
    const groups = new Map();
    nodes.forEach((node, k) => {
      const key = JSON.stringify([node.fill, chosen?.node === k ? 4 : node.target ? 2 : 0.6, isLit(k)]);
      if (!groups.has(key)) groups.set(key, []);
      groups.get(key).push(outline(node));
    });
    return [...groups].map(([key, paths]) => {
      const [fillcolor, width, lit] = JSON.parse(key);
      const line = { color: "#1a1a1a", width, simplify: false };
      return pathTrace(paths, { fill: "toself", fillcolor, opacity: lit ? 1 : 0.2, line, meta: "nodes" });
    });
  }

  function labelOf({ notation: [symbol, below, above], tag, notes }) {
    const small = (text) => `<span style="font-size:70%">${plain(text)}</span>`;
    const name = `<i>${symbol}</i>` + (below && `<sub>${below}</sub>`) + (above && `<sup>${above}</sup>`);
    if (data.folded) return [name, ...notes.map(plain)].join("<br>");
    return [tag && small(tag), name, notes[0] && small(notes[0])].filter(Boolean).join(" ");
  }

  const room = () => [plot.clientWidth - LEFT, plot.clientHeight - TOP];
  const scaleOf = (ranges) => room()[0] / (ranges.x[1] - ranges.x[0]);
  const currentRanges = () => ({ x: [...plot.layout.xaxis.range], y: [...plot.layout.yaxis.range] });

  function rangesAround([x, y], scale) {
    const [dx, dy] = room().map((pixels) => pixels / scale / 2);
    return { x: [x - dx, x + dx], y: [y + dy, y - dy] };
  }

  function wholePicture() {
    const scale = Math.min(...room().map((pixels, axis) => pixels / (data.size[axis] + 10)), 2 * READABLE);
    return rangesAround(data.size.map((length) => length / 2), scale);
  }

  const inView = ({ at: [x, y] }, ranges, slack) =>
    x > ranges.x[0] - slack && x < ranges.x[1] + slack && y < ranges.y[0] + slack && y > ranges.y[1] - slack;

  function labelTrace(ranges) {
    const size = 10.5 * scaleOf(ranges);
    const shown = size < SMALLEST_FONT ? [] : every.filter((k) => inView(nodes[k], ranges, 100));
    return {
      type: "scatter",
      mode: "text",
      hoverinfo: "skip",
      x: shown.map((k) => nodes[k].at[0]),
      y: shown.map((k) => nodes[k].at[1]),
      text: shown.map((k) => labelOf(nodes[k])),
      textfont: { size: Math.max(size, 1), color: shown.map((k) => (isLit(k) ? nodes[k].ink : "#aaaaaa")) },
    };
  }

  function shapeTraces() {
    if (!chosen) return [...edgeTraces(edges, 1, matches ? 0.1 : edges.length > 500 ? 0.3 : 0.8), ...nodeTraces()];
    const lit = edges.filter(([a, b]) => [chosen.below, chosen.above].some((side) => side.has(a) && side.has(b)));
    const direct = lit.filter(([a, b]) => a === chosen.node || b === chosen.node);
    return [...edgeTraces(edges, 1, 0.04), ...edgeTraces(lit, 1, 0.6), ...edgeTraces(direct, 2.5, 1), ...nodeTraces()];
  }

  function axisOf(spans, range) {
    const ticks = { tickvals: spans.map(([, a, b]) => (a + b) / 2), ticktext: spans.map(([name]) => `<b>${name}</b>`) };
    return { range, ...ticks, showgrid: false, zeroline: false };
  }

  let shapes = [];
  function render(ranges) {
    const band = { type: "rect", xref: "paper", x0: 0, x1: 1, layer: "below", fillcolor: "#f4f4f4", line: { width: 0 } };
    const layout = {
      xaxis: { ...axisOf(data.columns, ranges.x), side: "top" },
      yaxis: { ...axisOf(data.bands, ranges.y), scaleanchor: "x" },
      shapes: data.bands.filter((_, k) => k % 2 === 0).map(([, y0, y1]) => ({ ...band, y0, y1 })),
      width: plot.clientWidth,
      height: plot.clientHeight,
      margin: { l: LEFT, t: TOP, r: 0, b: 0 },
      font: { family: "system-ui, sans-serif" },
      dragmode: "pan",
      hovermode: false,
      showlegend: false,
    };
    const buttons = [["pan2d", "zoom2d", "zoomIn2d", "zoomOut2d"]];
    const config = { scrollZoom: true, doubleClick: false, displaylogo: false, modeBarButtons: buttons };
    const thinning = Math.min(1, scaleOf(ranges)); // from afar, outlines would hide the colours
    const thinned = shapes.map((t) => (t.meta ? { ...t, line: { ...t.line, width: t.line.width * thinning } } : t));
    return Plotly.react(plot, [...thinned, labelTrace(ranges)], layout, config);
  }

  function repaint(ranges = currentRanges()) {
    shapes = shapeTraces();
    return render(ranges);
  }

  // The panel

  function add(parent, tag, text = "", attributes = {}) {
    const element = parent.appendChild(document.createElementNS(parent.namespaceURI, tag));
    element.textContent = text;
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
    return element;
  }

  function listNodes(parent, some) {
    parent.replaceChildren();
    for (const k of some.slice(0, MOST_BUTTONS)) {
      const style = `background:${nodes[k].fill};color:${nodes[k].ink}`;
      add(parent, "button", nodes[k].name, { type: "button", style }).onclick = () => choose(k, true);
    }
    if (some.length > MOST_BUTTONS) add(parent, "span", ` and ${some.length - MOST_BUTTONS} more`);
  }

  // Line j runs between the vertices j - 1 and j. A scratched line is crossed out; a dot is one more power.
  function drawDiagram({ loop, scratched, raised }) {
    const svg = byId("diagram");
    svg.replaceChildren();
    svg.style.display = loop ? "" : "none";
    svg.setAttribute("aria-label", `A loop of ${loop} lines; scratched: ${scratched.join(", ") || "none"}`);
    const at = (turns, r) => [r * Math.sin((2 * Math.PI * turns) / loop), -r * Math.cos((2 * Math.PI * turns) / loop)];
    const stroke = (d, options) => add(svg, "path", "", { d, fill: "none", stroke: "#1a1a1a", ...options });
    for (let j = 1; j <= loop; j++) {
      const arc = `M${at(j - 1.5, 48)} A48,48 0 0 1 ${at(j - 1, 48)} A48,48 0 0 1 ${at(j - 0.5, 48)}`;
      const [x, y] = at(j - 1, 48);
      if (scratched.includes(j)) {
        stroke(arc, { class: "scratched", stroke: "#999999", "stroke-dasharray": "3 3" });
        stroke(`M${x - 6},${y - 6} l12,12 m0,-12 l-12,12`, { stroke: "#d55e00", "stroke-width": 2.5 });
      } else {
        stroke(arc, { class: "kept", "stroke-width": 3 });
      }
      raised.filter((line) => line === j).forEach((_, k, dots) => {
        const [cx, cy] = at(j - 1.5 + (k + 1) / (dots.length + 1), 48);
        add(svg, "circle", "", { class: "raised", cx, cy, r: 4.5 });
      });
      stroke(`M${at(j - 0.5, 48)} L${at(j - 0.5, 78)}`, { "stroke-width": 1.5 });
      const [textX, textY] = at(j - 1, 65);
      add(svg, "text", String(j), { x: textX, y: textY });
    }
  }

  function describe({ node: k, below, above }) {
    const node = nodes[k];
    byId("name").textContent = node.name;
    drawDiagram(node);
    byId("facts").replaceChildren();
    node.facts.forEach((fact) => add(byId("facts"), "li", fact));
    byId("rule").replaceChildren();
    for (const rule of node.rules) {
      add(byId("rule"), "h3", `Rule: ${rule.replace(/_/g, " ")}`);
      if (data.rules[rule]) add(byId("rule"), "pre", data.rules[rule]);
    }
    for (const [id, verb, direct, all] of [["needs", "Needs", needs, below], ["feeds", "Feeds", feeds, above]]) {
      const others = [...new Set(direct[k])].filter((other) => other !== k);
      byId(`${id}-title`).textContent = `${verb} ${others.length} directly, ${all.size - 1} in all`;
      listNodes(byId(id), others);
    }
  }

  function choose(k, bringIntoView = false) {
    chosen = k < 0 ? null : { node: k, below: reach(k, needs), above: reach(k, feeds) };
    byId("details").hidden = !chosen;
    if (chosen) describe(chosen);
    const ranges = currentRanges();
    const visible = chosen && inView(nodes[k], ranges, 0) && scaleOf(ranges) > READABLE / 2;
    repaint(bringIntoView && !visible ? rangesAround(nodes[k].at, Math.max(scaleOf(ranges), READABLE)) : ranges);
  }

  // Names and queries are compared without their braces, and with "mu" read as μ.
  const spelled = new RegExp(Object.keys(LETTERS).join("|"), "g");
  const bare = (text) => text.toLowerCase().replace(/[{}\\_^\s]/g, "");
  const asTyped = (text) => bare(text).replace(spelled, (word) => LETTERS[word]);
  const typedNames = nodes.map((node) => asTyped(node.name));

  function search() {
    const text = byId("search").value;
    const [query, words] = [asTyped(text), bare(text)];
    const fits = (k) => typedNames[k].includes(query) || nodes[k].rules.some((rule) => bare(rule).startsWith(words));
    const found = query ? every.filter(fits) : [];
    found.sort((a, b) => (typedNames[b] === query) - (typedNames[a] === query));
    matches = query ? new Set(found) : null;
    const idle = edges.length > MOST_EDGES ? "Click a node to see its edges." : "Click a node.";
    byId("status").textContent = query ? `${found.length} found` : `Drag to pan, scroll to zoom. ${idle}`;
    listNodes(byId("matches"), found);
    choose(-1);
  }

  function reset() {
    byId("search").value = "";
    search();
    render(wholePicture());
  }

  function drawLegend() {
    const legend = byId("legend");
    function entry(text, style) {
      const span = add(legend, "span", "", { class: "entry" });
      add(span, "i", "", { style });
      span.append(text);
    }
    const box = (fill, leaf, target) =>
      `height:11px;background:${fill};border:${target ? 2 : 1}px solid #1a1a1a;border-radius:${leaf ? 8 : 1}px`;
    strokes.filter((s) => s.shown).forEach((s) => entry(s.meaning, `border-top:2px ${s.dashes} ${s.color}`));
    data.samples.forEach(([text, ...look]) => entry(text, box(...look)));
    if (data.paint) {
      add(legend, "p", data.paint.meaning);
      data.paint.steps.forEach(([fill, text]) => entry(text, box(fill)));
    }
    data.hints.forEach((hint) => add(legend, "p", hint, { class: "faint" }));
  }

  // Plotly reports clicks on points only, and a node is an area.
  function nodeUnder({ clientX, clientY }) {
    const [frame, ranges] = [plot.getBoundingClientRect(), currentRanges()];
    const x = ranges.x[0] + (clientX - frame.left - LEFT) / scaleOf(ranges);
    const y = ranges.y[1] + (clientY - frame.top - TOP) / scaleOf(ranges);
    return nodes.findIndex(({ at, width }) => Math.abs(x - at[0]) <= width / 2 && Math.abs(y - at[1]) <= nodeHeight / 2);
  }

  function listen() {
    let pressed = null;
    plot.addEventListener("pointerdown", (event) => (pressed = event.target.closest(".modebar") ? null : event));
    document.addEventListener("pointerup", (event) => {
      const moved = pressed ? Math.hypot(event.clientX - pressed.clientX, event.clientY - pressed.clientY) : Infinity;
      if (moved <= CLICK) setTimeout(choose, 0, nodeUnder(event)); // once Plotly has finished with the pointer
      pressed = null;
    });
    plot.on("plotly_relayout", () => render(currentRanges()));
    window.addEventListener("resize", () => render(wholePicture()));
    document.addEventListener("keydown", (event) => event.key === "Escape" && reset());
    byId("reset").onclick = reset;
    byId("search").oninput = search;
    byId("search").onkeydown = (event) => event.key === "Enter" && matches?.size && choose([...matches][0], true);
  }

  drawLegend();
  render(wholePicture()).then(() => {
    listen();
    search();
    document.body.dataset.ready = "true";
  });
})();
