// Draws the report's map with Leaflet, from the data that drawing.py makes.
//
// A "row" is an index into the lists by bus or by branch. A "spot" is a point that one or more
// buses share. Bus names are untrusted, and Leaflet reads a string as HTML. So all text enters the
// page through `element`, and Leaflet is only ever given elements.
(() => {
  "use strict";

  const POINTING_PIXELS = 14;
  const MARGIN_PIXELS = 36;
  const NAME_PIXELS = 64;
  const LABEL_PIXELS = 110;
  const LEAST_RADIUS = 2.2;
  const MOST_RADIUS = 6;
  // At the closest zoom, a usual branch is 2 to this power pixels long.
  const MOST_ZOOM = 12;
  // A bus that is found is shown at this zoom or closer.
  const FINDING_ZOOM = 4.5;
  // Buses are named only while at most this many spots are in sight.
  const MOST_NAMES = 150;
  const MOST_NEIGHBOURS = 3;

  const source = document.getElementById("map-data");
  const data = JSON.parse(source.textContent);
  const toLatLng = ([x, y]) => L.latLng(y, x);
  const points = data.points.map(toLatLng);
  const paths = data.paths.map((path) => path.map(toLatLng));

  /** An HTML element. Strings among its children become text, never markup. */
  function element(name, attributes, ...children) {
    const made = document.createElement(name);
    for (const [key, value] of Object.entries(attributes)) made.setAttribute(key, value);
    made.append(...children);
    return made;
  }

  /** The items in lists by their key. Each list keeps the order of the items. */
  function grouped(items, keyOf) {
    const groups = new Map();
    for (const item of items) {
      const key = keyOf(item);
      if (!groups.has(key)) groups.set(key, []);
      groups.get(key).push(item);
    }
    return groups;
  }

  // The controls and the empty map.

  const choice = element("select", {}, ...data.views.map(({ name }) => element("option", {}, name)));
  const search = element("input", { type: "search", list: "map-buses", autocomplete: "off" });
  const suggestions = element("datalist", { id: "map-buses" });
  for (const name of data.names) suggestions.append(element("option", { value: name }));
  const showAll = element("button", { type: "button" }, "Whole feeder");
  const message = element("output", {});
  const form = element(
    "form",
    {},
    element("label", {}, "Colour by ", choice),
    element("span", {}, element("label", {}, "Bus ", search), " ", element("button", {}, "Find")),
    showAll,
    message,
    suggestions,
  );
  const frame = element("div", { "aria-label": "Map of the feeder" });
  const legend = element("div", { class: "legend" });
  const help = "Point at a bus for its values. Drag to pan. After a click, the wheel zooms.";
  const caption = element("figcaption", {}, `${data.caption} ${help}`);
  source.previousElementSibling.before(element("figure", { class: "map" }, form, frame, legend, caption));

  const map = L.map(frame, {
    crs: L.CRS.Simple,
    // One canvas, half a screen larger on each side, is only shifted during a drag.
    renderer: L.canvas({ padding: 0.5 }),
    minZoom: -10,
    maxZoom: MOST_ZOOM,
    zoomSnap: 0,
    wheelPxPerZoomLevel: 30,
    scrollWheelZoom: false,
    inertia: false,
    tap: false, // Leaflet's own taps make Safari click twice
  });
  map.attributionControl.setPrefix("Drawn with Leaflet");
  // The wheel scrolls the page until the reader has turned to the map.
  map.on("focus", () => map.scrollWheelZoom.enable());
  map.on("blur", () => map.scrollWheelZoom.disable());
  const extent = L.latLngBounds([...points, ...paths.flat()]);
  // A name or a label stands to the right of its bus, and needs room at that edge.
  const rightPixels = Object.keys(data.labels).length ? LABEL_PIXELS : NAME_PIXELS;
  const fit = () => map.fitBounds(extent, {
    paddingTopLeft: [MARGIN_PIXELS, MARGIN_PIXELS],
    paddingBottomRight: [rightPixels, MARGIN_PIXELS],
    animate: false,
  });
  fit();
  map.setMinZoom(map.getZoom() - 1);

  // The feeder in the colours of the chosen view.

  const feederLayer = L.layerGroup().addTo(map);
  const spotKey = (row) => String(data.points[row]);
  let view;
  let spots; // by key, the rows of a spot's buses, with the lowest value first
  let circles = [];

  const busRadius = () => Math.min(Math.max(0.3 * 2 ** map.getZoom(), LEAST_RADIUS), MOST_RADIUS);
  const colourOf = ({ kind }) => getComputedStyle(legend.querySelector(`.${kind}`)).color;

  function addLines(rows, style) {
    const lines = rows.map((row) => paths[row]);
    L.polyline(lines, { interactive: false, ...style }).addTo(feederLayer);
  }

  /** Add a circle whose radius is `size` times that of a bus, at any zoom. */
  function addCircle(row, size, style) {
    const circle = L.circleMarker(points[row], { interactive: false, radius: size * busRadius(), ...style });
    circles.push([circle.addTo(feederLayer), size]);
  }

  function drawBranches() {
    for (const mark of data.branchMarks) {
      const style = mark.kind === "open" ? { weight: 2, dashArray: "5 6" } : { weight: 9 };
      addLines(mark.rows, { color: colourOf(mark), ...style });
    }
    // One line for each colour is drawn much faster than one for each branch.
    const byShade = grouped(data.closed, (row) => view.branchShades[row]);
    for (const [shade, rows] of [...byShade].sort(([a], [b]) => b - a)) {
      const weight = shade < data.scaleShades ? 2.5 : 1.2;
      addLines(rows, { color: data.palette[shade], weight, dashArray: shade === data.noLimitShade ? "1 3" : null });
    }
  }

  function drawBuses() {
    // There can be thousands of rings, so they go on the canvas, below the buses.
    for (const [kind, size] of [["existing", 1.9], ["outside", 1.45]]) {
      for (const mark of data.busMarks.filter((each) => each.kind === kind)) {
        const style = { color: colourOf(mark), weight: 1, fill: false };
        for (const [row] of grouped(mark.rows, spotKey).values()) addCircle(row, size, style);
      }
    }
    // The lowest values come last, so that nothing hides them.
    for (const [row] of [...spots.values()].reverse()) {
      const shade = view.busShades[row];
      const stroke = shade === data.noLimitShade;
      const color = data.palette[shade];
      const style = { stroke, color, weight: 1, fillColor: stroke ? "#fff" : color, fillOpacity: 1 };
      addCircle(row, shade === data.noValueShade ? 0.55 : 1, style);
    }
  }

  function drawLegend() {
    const key = (attributes, name) => element("span", {}, element("i", attributes), name);
    const dot = (shade) => ({
      class: shade === data.noLimitShade ? "dot hollow" : "dot",
      style: `color: ${data.palette[shade]}`,
    });
    const colours = data.palette.slice(0, data.scaleShades);
    const scale = element(
      "span",
      { class: "scale", style: `background: linear-gradient(to right, ${colours})` },
      ...view.ticks.map(([share, text]) => element("span", { style: `left: ${100 * share}%` }, text)),
    );
    legend.replaceChildren(
      ...(view.ticks.length ? [element("span", {}, `${view.name}, ${view.unit}`, scale)] : []),
      ...view.keys.map(([shade, name]) => key(dot(shade), name)),
      ...[...data.busMarks, ...data.branchMarks].map(({ kind, name }) => key({ class: `mark ${kind}` }, name)),
    );
  }

  function showView() {
    view = data.views[choice.selectedIndex];
    spots = grouped(view.lowestFirst, spotKey);
    feederLayer.clearLayers();
    circles = [];
    drawLegend();
    drawBranches();
    drawBuses();
    if (popup.isOpen()) popup.setContent(card(pinnedRow));
  }

  map.on("zoomend", () => {
    const radius = busRadius();
    for (const [circle, size] of circles) circle.setRadius(size * radius);
  });

  // Symbols and names, which are the same in every view.

  function icon(row, className, size, ...children) {
    const look = L.divIcon({ className, iconSize: [size, size], html: element("span", {}, ...children) });
    return L.marker(points[row], { icon: look, interactive: false, keyboard: false });
  }

  for (const { kind, rows } of data.busMarks) {
    const size = { source: 18, unit: 22 }[kind];
    for (const row of size ? rows : []) icon(row, `mark ${kind}`, size).addTo(map);
  }

  const nameLayer = L.layerGroup().addTo(map);

  /** Name the buses in sight where there is room, starting with those that have a label. */
  function drawNames() {
    const bounds = map.getBounds();
    const inSight = (rows) => rows.filter((row) => bounds.contains(points[row]));
    const labelled = inSight(Object.keys(data.labels).map(Number));
    const others = inSight([...spots.values()].map(([row]) => row));
    const dots = others.length <= MOST_NAMES ? others.map((row) => map.latLngToLayerPoint(points[row])) : [];
    const taken = [];
    nameLayer.clearLayers();
    for (const row of new Set([...labelled, ...(dots.length ? others : [])])) {
      const label = data.labels[row];
      const text = label ? `${data.names[row]}: ${label}` : data.names[row];
      // The box that map.css gives the text, roughly, in pixels.
      const corner = map.latLngToLayerPoint(points[row]).add([1, label ? -15 : -2]);
      const box = L.bounds(corner, corner.add([7 * text.length + 5, -16]));
      const hidesBus = !label && dots.some((dot) => box.contains(dot));
      if (hidesBus || taken.some((other) => other.intersects(box))) continue;
      taken.push(box);
      icon(row, label ? "bus-name major" : "bus-name", 0, text).addTo(nameLayer);
    }
  }

  // A bus's values: while it is pointed at, and pinned after a click or a search.

  const tooltip = L.tooltip({ opacity: 1, offset: [10, 0] });
  const popup = L.popup({ maxWidth: 400, offset: [0, 2] });
  let pinnedRow;

  function card(row) {
    const values = data.views
      .filter((each) => each.texts[row])
      .map((each) => {
        const look = each === view ? { class: "chosen" } : {};
        return element("div", look, element("dt", {}, each.name), element("dd", {}, each.texts[row]));
      });
    const sentences = [...(view.texts[row] ? [] : [`${view.noValue}.`]), ...(data.remarks[row] ?? [])];
    // In the order of the bus table, which usually has a primary bus before its customers.
    const neighbours = spots.get(spotKey(row)).filter((other) => other !== row).sort((a, b) => a - b);
    if (neighbours.length) {
      const withValue = (other) => data.names[other] + (view.texts[other] && ` (${view.texts[other]})`);
      const names = neighbours.slice(0, MOST_NEIGHBOURS).map(withValue);
      const more = neighbours.length - names.length;
      sentences.push(`Also at this point: ${names.join(", ")}${more ? ` and ${more} more` : ""}.`);
    }
    return element(
      "div",
      { class: "bus-card" },
      element("strong", {}, `Bus ${data.names[row]}`),
      element("dl", {}, ...values),
      ...sentences.map((sentence) => element("p", {}, sentence)),
    );
  }

  /** The row of the nearest bus within reach of the pointer, or undefined. */
  function busAt({ lat, lng }) {
    let nearest;
    let reach = POINTING_PIXELS / 2 ** map.getZoom();
    for (const [row] of spots.values()) {
      const distance = Math.hypot(points[row].lat - lat, points[row].lng - lng);
      if (distance < reach) [nearest, reach] = [row, distance];
    }
    return nearest;
  }

  function pin(row) {
    pinnedRow = row;
    map.closeTooltip(tooltip);
    popup.setLatLng(points[row]).setContent(card(row)).openOn(map);
  }

  map.on("mousemove", ({ latlng, originalEvent }) => {
    const isBusy = originalEvent.buttons || originalEvent.target.closest(".leaflet-popup");
    const row = isBusy ? undefined : busAt(latlng);
    if (row === undefined || (popup.isOpen() && row === pinnedRow)) {
      map.closeTooltip(tooltip);
      return;
    }
    map.openTooltip(tooltip.setLatLng(points[row]).setContent(card(row)));
    keepInSight(tooltip.getElement());
  });
  map.on("mouseout movestart", () => map.closeTooltip(tooltip));
  map.on("click", ({ latlng }) => {
    const row = busAt(latlng);
    if (row !== undefined) pin(row);
  });

  /** Shift a tooltip up or down, if the map's edge would cut it. */
  function keepInSight(tip) {
    tip.style.marginTop = "0";
    const inner = tip.getBoundingClientRect();
    const outer = frame.getBoundingClientRect();
    tip.style.marginTop = `${Math.max(outer.top - inner.top, Math.min(outer.bottom - inner.bottom, 0))}px`;
  }

  /** The row of the bus with this name. Failing that, spaces around it and its case are ignored. */
  function rowNamed(typed) {
    const loose = (name) => name.trim().toLowerCase();
    const row = data.names.indexOf(typed);
    return row >= 0 ? row : data.names.findIndex((name) => loose(name) === loose(typed));
  }

  form.addEventListener("submit", (event) => {
    event.preventDefault();
    const row = rowNamed(search.value);
    message.textContent = row < 0 ? `No bus is named "${search.value}".` : "";
    map.closePopup();
    if (row < 0) return;
    map.setView(points[row], Math.max(map.getZoom(), FINDING_ZOOM), { animate: false });
    pin(row);
  });
  showAll.addEventListener("click", fit);
  choice.addEventListener("change", () => {
    showView();
    drawNames();
  });
  map.on("moveend", drawNames);
  showView();
  drawNames();
})();
