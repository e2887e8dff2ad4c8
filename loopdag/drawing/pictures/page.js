// What the page shows, and its panel. A sheet is one of three things: a grid whose places come with the data,
// columns of topologies or sets of lines, or a gallery of the sets of lines of one topology.
(() => {
  const { nodes, edges } = data;
  const MOST_EDGES = 4000; // more are a grey veil, and slow
  const MOST_BUTTONS = 40;
  const MOST_DETAILED = 600; // nodes in view that get their contents; with more, none could be read
  const [LEGIBLE, READABLE, LARGEST] = [0.8, 1.1, 1.6]; // pixels a point
  const [SPACE, WIDEST_SPACE, GAP] = [7, 30, 75]; // points between nodes, and between columns
  const [LEFT, TOP, MARGIN] = [data.grid ? 80 : 14, 34, 14]; // pixels around a sheet; its rulers stand there
  const DOUBLE_CLICK = 400; // milliseconds

  const every = nodes.map((_, k) => k);
  const [needs, feeds] = [nodes.map(() => []), nodes.map(() => [])];
  for (const [needed, user] of edges) {
    needs[user].push(needed);
    feeds[needed].push(user);
  }
  nodes.forEach((node, k) => node.parts?.forEach((part) => (nodes[part].whole = k)));
  const first = { members: every.filter((k) => nodes[k].kind === data.kind), title: "" };

  let sheet = first; // { members, title, gallery }, and what `arrange` adds
  let trail = []; // the sheets that led here, each with its camera
  let opened = new Set();
  let chosen = null; // { node, below, above }: what it needs and feeds, at any distance
  let matches = null;
  let drawn = new Map(); // the element of each node on the sheet
  let lastClick = {};
  const camera = new Camera(byId("plot"), byId("world"), { moved, clicked });

  const sum = (numbers) => numbers.reduce((a, b) => a + b, 0);
  const most = (numbers) => numbers.reduce((a, b) => Math.max(a, b), 0);
  const count = (number) => number.toLocaleString("en");
  const shapes = (lines, n) => `${count(n)} ${data.shapes[lines]}${n === 1 ? "" : lines === 4 ? "es" : "s"}`;

  function reach(start, neighbours) {
    const found = new Set(start);
    for (const k of found) neighbours(k).forEach((next) => found.add(next));
    return found;
  }
  const withWholes = (some) => reach(some, (k) => (nodes[k].whole === undefined ? [] : [nodes[k].whole]));
  const withParts = (some) => reach(some, (k) => nodes[k].parts ?? []);

  // Arranging a sheet

  const isOpen = (k) => opened.has(k) && !sheet.gallery;

  function sizeOf(k) {
    const { size: [width, height], contents } = nodes[k];
    return isOpen(k) ? { width: Math.max(width, contents[1] + 6), height: height + contents[2] + 6 } : { width, height };
  }

  function inGrid(members) {
    const places = new Map(members.map((k) => [k, { x: nodes[k].at[0], y: nodes[k].at[1], ...sizeOf(k) }]));
    return { places, ...data.grid };
  }

  function inColumns(members) {
    const counts = [...new Set(members.map((k) => nodes[k].lines))];
    const stacks = counts.map((lines) => members.filter((k) => nodes[k].lines === lines));
    const filled = (stack) => sum(stack.map((k) => sizeOf(k).height));
    const height = most(stacks.map((stack) => filled(stack) + SPACE * stack.length));
    const [places, columns] = [new Map(), []];
    let x = 0;
    for (const stack of stacks) {
      const width = most(stack.map((k) => sizeOf(k).width));
      const space = Math.min((height - filled(stack)) / stack.length, WIDEST_SPACE);
      let y = (height - filled(stack) - space * (stack.length - 1)) / 2;
      for (const k of stack) {
        places.set(k, { ...sizeOf(k), x, y, width });
        y += sizeOf(k).height + space;
      }
      columns.push([shapes(nodes[stack[0]].lines, sum(stack.map((k) => nodes[k].sets))), x + width / 2]);
      x += width + GAP;
    }
    return { places, columns, bands: [], size: [x - GAP, height] };
  }

  function inGallery(members) {
    const [width, height] = [0, 1].map((axis) => most(members.map((k) => nodes[k].size[axis])));
    const fitting = Math.floor((camera.room[0] - LEFT - MARGIN) / (width + SPACE));
    const across = Math.min(Math.max(fitting, 1), members.length);
    const at = (n) => ({ x: (n % across) * (width + SPACE), y: Math.floor(n / across) * (height + SPACE) });
    const places = new Map(members.map((k, n) => [k, { ...at(n), width, height }]));
    const size = [across * (width + SPACE) - SPACE, Math.ceil(members.length / across) * (height + SPACE)];
    return { places, columns: [], bands: [], size };
  }

  function curveOf([needed, user, , ...given]) {
    if (given.length) return given;
    const [a, b] = [sheet.places.get(user), sheet.places.get(needed)];
    const [y0, y1] = [a.y + a.height / 2, b.y + b.height / 2];
    if (a.x === b.x) return [a.x, y0, a.x - 30, y0, a.x - 30, y1, a.x, y1];
    const [x0, x1] = [a.x + a.width, b.x];
    return [x0, y0, x0 + (x1 - x0) / 4, y0, x1 - (x1 - x0) / 4, y1, x1, y1];
  }

  // Drawing it. Every node gets its frame at once, and its contents when it comes into view.

  function drawFrame(parent, k, { x, y, width, height }) {
    const element = add(parent, "g", { class: "node", transform: `translate(${x} ${y})`, "data-name": nodes[k].name });
    element.classList.add(nodes[k].kind);
    MARKS.box(element, 0, 0, width, height, ...nodes[k].frame).classList.add("frame");
    drawn.set(k, Object.assign(element, { node: k, isBare: true }));
    return element;
  }

  function drawOpen(element, k, { width }) {
    const { size: [, top], contents: [arrows, wide, high], parts } = nodes[k];
    const [left, y] = [(width - wide) / 2, top + 3];
    MARKS.box(element, 3, top, width - 6, high + 3, "#ffffff", 2, 0);
    MARKS.placed(element, left, y, arrows);
    for (const part of parts) {
      const [dx, dy] = nodes[part].at;
      drawFrame(element, part, { x: left + dx, y: y + dy, ...sizeOf(part) });
    }
  }

  function drawContents(k) {
    const element = drawn.get(k);
    if (!element.isBare) return;
    element.isBare = false;
    drawSketch(element, nodes[k].marks);
    if (isOpen(k)) nodes[k].parts.forEach(drawContents);
    if (!nodes[k].parts) return;
    const knob = add(element, "g", { class: "knob", transform: `translate(${sheet.places.get(k).width - 3} 3)` });
    add(knob, "title", {}, openingOf(k));
    add(knob, "circle", { r: 6 });
    add(knob, "path", { d: isOpen(k) ? "M-3,0 h6" : "M-3,0 h6 M0,-3 v6", stroke: INK });
  }

  function arrange() {
    Object.assign(sheet, (data.grid ? inGrid : sheet.gallery ? inGallery : inColumns)(sheet.members));
    sheet.edges = sheet.gallery ? [] : edges.filter(([a, b]) => sheet.places.has(a) && sheet.places.has(b));
    drawn = new Map();
    for (const id of ["bands", "boxes"]) byId(id).replaceChildren();
    sheet.bands.forEach(([, top, bottom], n) => {
      if (n % 2 === 0) MARKS.box(byId("bands"), 0, top, sheet.size[0], bottom - top, "#f4f4f4", 0, 0);
    });
    for (const [k, place] of sheet.places) {
      const element = drawFrame(byId("boxes"), k, place);
      if (isOpen(k)) drawOpen(element, k, place);
    }
    byId("back").hidden = !trail.length;
    const hints = { lines: "Open a node with its +.", topologies: "Open a topology with its + to see its sets of lines." };
    const hint = sheet.edges.length > MOST_EDGES ? "Click a node to see its edges." : (hints[data.kind] ?? "");
    byId("where").textContent = sheet.title || `Drag to pan, scroll to zoom. ${hint}`;
    fillWith(byId("legend"), data.legends[nodes[sheet.members[0]].kind], 1.15);
    light();
  }

  function light() {
    const sides = chosen ? [chosen.below, chosen.above].map((side) => withWholes(side)) : [];
    const lit = chosen ? new Set([...sides.flatMap((side) => [...side]), ...chosen.inside]) : matches && withWholes(matches);
    for (const [k, element] of drawn) {
      element.classList.toggle("dim", Boolean(lit) && !lit.has(k) && !(sheet.gallery && chosen));
      element.classList.toggle("chosen", k === chosen?.node);
    }
    const onPaths = sheet.edges.filter(([a, b]) => sides.some((side) => side.has(a) && side.has(b)));
    const direct = onPaths.filter(([a, b]) => a === chosen.node || b === chosen.node);
    const faintness = lit ? 0.08 : Math.min(Math.max(9 / Math.sqrt(sheet.edges.length + 1), 0.25), 0.9);
    byId("edges").replaceChildren();
    for (const [some, width, opacity] of [[sheet.edges, 0.9, faintness], [onPaths, 0.9, 0.7], [direct, 2, 1]]) {
      data.strokes.forEach((_, kind) => {
        const own = some.length > MOST_EDGES ? [] : some.filter((edge) => edge[2] === kind);
        if (own.length) drawArrows(byId("edges"), kind, own.map(curveOf), width, opacity);
      });
    }
  }

  // The headings of the columns and the names of the bands stay at the border of the plot.
  function drawRulers() {
    const [rulers, { left, top, scale, room: [width, height] }] = [byId("rulers"), camera];
    rulers.replaceChildren();
    if (sheet.bands.length) add(rulers, "rect", { width: LEFT - 6, height, fill: "#fff", opacity: 0.9 });
    for (const [name, ...ends] of sheet.bands) {
      const [a, b] = [Math.max(top + scale * ends[0], TOP), Math.min(top + scale * ends[1], height)];
      if (b - a > 12) add(rulers, "text", { x: 4, y: (a + b) / 2 + 4 }, name);
    }
    const y = Math.max(top - 12, TOP - 14);
    if (sheet.columns.length) add(rulers, "rect", { width, height: TOP - 6, fill: "#fff", opacity: 0.9 });
    for (const [name, x] of sheet.columns) add(rulers, "text", { x: left + scale * x, y, "text-anchor": "middle" }, name);
  }

  function moved() {
    const view = camera.view;
    const isSeen = ({ x, y, width, height }) =>
      x < view.x + view.width && x + width > view.x && y < view.y + view.height && y + height > view.y;
    const seen = sheet.members.filter((k) => isSeen(sheet.places.get(k)));
    if (seen.length <= MOST_DETAILED) seen.forEach(drawContents);
    drawRulers();
  }

  // Moving about

  const inner = () => [camera.room[0] - LEFT - MARGIN, camera.room[1] - TOP - MARGIN];
  const scaleToFit = () => Math.min(...inner().map((pixels, axis) => Math.max(pixels, 1) / sheet.size[axis]), LARGEST);

  function placeOf(k) {
    if (sheet.places.has(k)) return sheet.places.get(k);
    const { at: [, y], whole } = nodes[k];
    return { ...sheet.places.get(whole), y: sheet.places.get(whole).y + nodes[whole].size[1] + y, height: nodes[k].size[1] };
  }

  // Puts a node as near the middle as it can be without showing the void beside the sheet.
  function lookAt(k, scale) {
    const { x, y, width, height } = placeOf(k);
    const [left, top] = [x + width / 2, y + height / 2].map((middle, axis) => {
      const spare = inner()[axis] - scale * sheet.size[axis];
      return spare >= 0 ? spare / 2 : Math.min(Math.max(inner()[axis] / 2 - scale * middle, spare), 0);
    });
    camera.set(LEFT + left, TOP + top, scale);
  }

  // A sheet that would be too small to read as a whole opens on what was asked for.
  function lookAtStart() {
    const targets = sheet.gallery ? [] : sheet.members.filter((k) => nodes[k].target);
    const [main, other] = data.grid ? "yx" : "xy"; // the highest rank, or the most lines
    const order = (a, b) => placeOf(a)[main] - placeOf(b)[main] || placeOf(a)[other] - placeOf(b)[other];
    const [start] = (targets.length ? targets : [...sheet.members]).sort(order);
    const scale = scaleToFit() >= LEGIBLE ? scaleToFit() : sheet.gallery ? 1 : READABLE;
    const column = sheet.members.filter((k) => placeOf(k).x === placeOf(start).x); // columns are centred
    lookAt(data.grid || sheet.gallery ? start : column[column.length >> 1], scale);
  }

  function enter(next) {
    trail.push([sheet, camera.left, camera.top, camera.scale]);
    sheet = next;
    arrange();
    lookAtStart();
  }

  function back() {
    const [last, ...view] = trail.pop();
    sheet = last;
    arrange();
    camera.set(...view);
    choose(null);
  }

  function enterReductionOf(k) {
    const below = reach([k], (other) => needs[other]);
    enter({ members: every.filter((other) => below.has(other)), title: `The reduction of ${nodes[k].name}` });
  }

  function openingOf(k) {
    if (nodes[k].kind === "topologies") return `Show the ${shapes(nodes[k].lines, nodes[k].sets)}`;
    return sheet.gallery ? "Show its reduction" : opened.has(k) ? "Hide its integrals" : "Show its integrals";
  }

  function open(k) {
    const { kind, parts, lines, sets } = nodes[k];
    if (kind === "topologies") {
      choose(null);
      const members = [...parts].sort((a, b) => a - b);
      return enter({ members, gallery: true, title: `${shapes(lines, sets)} of one topology. Open one with its +.` });
    }
    if (sheet.gallery) {
      enterReductionOf(k);
    } else {
      const before = placeOf(k);
      if (!opened.delete(k)) opened.add(k);
      arrange();
      const [dx, dy] = [before.x - placeOf(k).x, before.y - placeOf(k).y]; // so that it stays under the pointer
      camera.set(camera.left + camera.scale * dx, camera.top + camera.scale * dy);
    }
    choose(chosen && drawn.has(chosen.node) ? chosen.node : null);
  }

  // Brings any node onto the sheet, and into view.
  function visit(k) {
    const { kind, whole } = nodes[k];
    if (!drawn.has(k)) {
      const set = kind === "full" ? whole : k;
      if (kind === "topologies") while (trail.length) back();
      else if (sheet.gallery || !sheet.places.has(set)) enterReductionOf(set);
      if (kind === "full") opened.add(set);
      arrange();
    }
    choose(k);
    const [{ x, y, width, height }, view] = [placeOf(k), camera.view];
    const isInside = x > view.x && x + width < view.x + view.width && y > view.y + TOP && y + height < view.y + view.height;
    if (isInside && camera.scale >= LEGIBLE) moved();
    else lookAt(k, Math.max(camera.scale, READABLE));
  }

  function clicked(target) {
    const k = target.closest(".node")?.node ?? null;
    const isDouble = k === lastClick.node && performance.now() - lastClick.time < DOUBLE_CLICK;
    const opens = nodes[k]?.parts && (isDouble || target.closest(".knob"));
    lastClick = opens ? {} : { node: k, time: performance.now() };
    if (opens) open(k);
    else choose(k);
  }

  // The panel

  function listNodes(parent, some) {
    parent.replaceChildren();
    for (const k of some.slice(0, MOST_BUTTONS)) {
      const { name, usual, kind, frame: [fill], ink } = nodes[k];
      const looks = { type: "button", style: `background:${fill};color:${ink}`, title: kind === "lines" ? name : usual };
      add(parent, "button", looks, kind === "lines" && usual.includes("(") ? usual : name).onclick = () => visit(k);
    }
    if (some.length > MOST_BUTTONS) add(parent, "span", {}, ` and ${count(some.length - MOST_BUTTONS)} more`);
  }

  function describe({ node: k, below, above }) {
    const node = nodes[k];
    byId("name").textContent = node.name;
    byId("usual").textContent = node.usual;
    const diagram = node.diagram ?? nodes[node.whole]?.diagram;
    byId("diagram").style.display = diagram ? "" : "none";
    if (diagram) fillWith(byId("diagram"), diagram, 2);
    byId("open").hidden = !node.parts;
    if (node.parts) byId("open").textContent = openingOf(k);
    for (const id of ["facts", "rule"]) byId(id).replaceChildren();
    node.facts.forEach((fact) => add(byId("facts"), "li", {}, fact));
    for (const rule of node.rules) {
      add(byId("rule"), "h3", {}, `Rule: ${rule.replace(/_/g, " ")}`);
      if (data.rules[rule]) add(byId("rule"), "pre", {}, data.rules[rule]);
    }
    for (const [id, verb, direct, all] of [["needs", "Needs", needs, below], ["feeds", "Feeds", feeds, above]]) {
      const others = [...new Set(direct[k])].filter((other) => other !== k);
      byId(`${id}-title`).textContent = `${verb} ${count(others.length)} directly, ${count(all.size - 1)} in all`;
      listNodes(byId(id), others);
    }
  }

  function choose(k) {
    chosen = null;
    if (k !== null) {
      const [below, above] = [needs, feeds].map((next) => reach([k], (other) => next[other]));
      chosen = { node: k, below, above, inside: withParts([...below, ...above]) };
      describe(chosen);
    }
    byId("details").hidden = !chosen;
    light();
  }

  // Names and queries are compared without their braces, and with "mu" read as μ.
  const LETTERS = {
    mu: "μ", nu: "ν", lambda: "λ", rho: "ρ", sigma: "σ", tau: "τ",
    kappa: "κ", alpha: "α", beta: "β", gamma: "γ", delta: "δ", eta: "η",
  };
  const spelled = new RegExp(Object.keys(LETTERS).join("|"), "g");
  const bare = (text) => text.toLowerCase().replace(/[{}\\_^\s]/g, "");
  const asTyped = (text) => bare(text).replace(spelled, (word) => LETTERS[word]);
  const searched = every.filter((k) => !nodes[k].parts);
  const typed = new Map(searched.map((k) => [k, [nodes[k].name, nodes[k].usual].map(asTyped)]));

  function search() {
    const text = byId("search").value;
    const [query, words] = [asTyped(text), bare(text)];
    const fits = (k) =>
      typed.get(k).some((name) => name.includes(query)) || nodes[k].rules.some((rule) => bare(rule).startsWith(words));
    const found = query ? searched.filter(fits) : [];
    found.sort((a, b) => typed.get(b).includes(query) - typed.get(a).includes(query));
    matches = query ? new Set(found) : null;
    byId("status").textContent = query ? `${count(found.length)} found` : "Click a node to see what it needs and feeds.";
    listNodes(byId("matches"), found);
    choose(null);
  }

  function reset() {
    [sheet, trail, opened, chosen, matches] = [first, [], new Set(every.filter((k) => nodes[k].open)), null, null];
    byId("search").value = "";
    arrange();
    search();
    lookAtStart();
  }

  document.addEventListener("keydown", (event) => event.key === "Escape" && reset());
  byId("reset").onclick = reset;
  byId("back").onclick = back;
  byId("open").onclick = () => open(chosen.node);
  byId("in").onclick = () => camera.zoom(1.4);
  byId("out").onclick = () => camera.zoom(1 / 1.4);
  byId("fit").onclick = () => lookAt(sheet.members[0], scaleToFit());
  byId("search").oninput = search;
  byId("search").onkeydown = (event) => event.key === "Enter" && matches?.size && visit([...matches][0]);
  reset();
  document.body.dataset.ready = "true";
})();
