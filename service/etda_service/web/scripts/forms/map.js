// The grid, its sides and the wells, drawn from a form's data and kept in step with it.

import { element } from "../dom.js";
import { number, placeOf } from "../format.js";
import { at } from "./form.js";

const [WIDTH, TALLEST, PAD] = [560, 460, 10];
const MOST_LINES = 120;
const MANY_WELLS = 400;
const PAUSE_MILLISECONDS = 500;
const RAMP = ["#440154", "#3b528b", "#21918c", "#5ec962", "#fde725"];
const SIDE_NAMES = { head: "head", closed: "closed", flux: "inflow" };

function shape(tag, attributes, title) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  if (title) node.append(Object.assign(shape("title", {}), { textContent: title }));
  return node;
}

const isPoint = (point) => Array.isArray(point) && Number.isFinite(point[0]) && Number.isFinite(point[1]);
const extent = (values) => values.reduce(([low, high], one) => [Math.min(low, one), Math.max(high, one)], [Infinity, -Infinity]);

export const sideKind = (side) => (side?.type !== "flux" ? "head" : side.value === 0 ? "closed" : "flux");

/** Return the edges of the cells in x and in y, or null if the request does not spell them out. */
export function gridEdges({ nx, ny, dx, dy, size = [1, 1], origin = [0, 0] } = {}) {
  const edges = [[nx, dx], [ny, dy]].map(([count, widths], axis) => {
    if (!Number.isInteger(count) || count < 1 || count > 1e5) return [NaN];
    let edge = origin[axis];
    const steps = Array.isArray(widths) ? widths : Array(count).fill(widths ?? size[axis] / count);
    return [edge, ...steps.map((step) => (edge += step > 0 ? step : NaN))];
  });
  return edges.flat().every(Number.isFinite) ? edges : null;
}

function colour(share) {
  const place = Math.min(share * (RAMP.length - 1), RAMP.length - 1.001);
  const below = Math.floor(place);
  return `color-mix(in srgb, ${RAMP[below + 1]} ${(100 * (place - below)).toFixed(1)}%, ${RAMP[below]})`;
}

/** `observed()` gives the fields of observations. A click calls `form.movable(place)`. */
export function mapFigure(form, observed, chosen = () => []) {
  const figure = element("div.map");
  const draw = () => figure.replaceChildren(...drawing(form, observed() ?? {}, chosen()));
  let waiting;
  form.addEventListener("edit", () => {
    clearTimeout(waiting);
    // Thousands of marks take too long to draw at each key.
    if (observed()?.locations?.length > MANY_WELLS) waiting = setTimeout(draw, PAUSE_MILLISECONDS);
    else draw();
  });
  draw();
  return at(["observations", "locations"], figure);
}

function drawing(form, observed, points) {
  const { locations, values, kinds, assimilate } = observed;
  const { grid, boundary, wells } = form.data.model;
  const edges = gridEdges(grid);
  if (!edges) return [element("p.hint", {}, "The map needs the grid's cells, size and corner as numbers.")];
  const listed = (Array.isArray(locations) ? locations : []).map((place, row) => ({
    place,
    name: Array.isArray(place) && placeOf(observed, row),
    value: Array.isArray(values) && (kinds?.[row] ?? "head") === "head" ? values[row] : null,
    isHeldOut: assimilate?.[row] === false,
  }));
  // A series has many observations at one well: its last is drawn.
  const observations = [...new Map(listed.filter(({ place }) => isPoint(place)).map((one) => [String(one.place), one])).values()];
  const pumps = (wells ?? []).filter((well) => isPoint(well?.location));
  const asked = points.filter(isPoint);
  const view = viewOf(edges, [...observations.map(({ place }) => place), ...pumps.map((well) => well.location), ...asked]);
  const heads = extent(observations.map(({ value }) => value).filter(Number.isFinite));
  const summary = `Map of the grid with ${observations.length} observed places and ${pumps.length} pumping wells`;
  const map = shape("svg", { viewBox: `0 0 ${view.width} ${view.height}`, role: "img", "aria-label": summary });
  const radius = observations.length > MANY_WELLS ? 3 : 6;
  map.append(...gridShapes(edges, boundary, view));
  for (const { place, name, value, isHeldOut } of observations) {
    const isKnown = Number.isFinite(value);
    const title = isKnown ? `${name}: ${value}` : name;
    const mark = marker(isHeldOut ? "held" : "matched", view.toMap(place), radius, title);
    if (isKnown) mark.style.fill = colour((value - heads[0]) / (heads[1] - heads[0] || 1));
    map.append(mark);
  }
  map.append(...pumps.map((well) => marker("pump", view.toMap(well.location), 8, well.name)));
  map.append(...asked.map((place) => marker("point", view.toMap(place), 7)));
  map.onclick = ({ clientX, clientY }) => {
    const { x, y } = new DOMPoint(clientX, clientY).matrixTransform(map.getScreenCTM().inverse());
    form.movable?.(view.fromMap([x, y]));
  };
  const held = observations.filter(({ isHeldOut }) => isHeldOut).length;
  const sides = new Set(["west", "east", "south", "north"].map((side) => sideKind(boundary?.[side])));
  const keys = [
    observations.length > held && key(marker("matched", [8, 8], 6), `${number(observations.length - held)} matched`),
    held > 0 && key(marker("held", [8, 8], 5), `${number(held)} held out`),
    pumps.length > 0 && key(marker("pump", [8, 8], 6), "pumping well"),
    asked.length > 0 && key(marker("point", [8, 8], 6), "point to predict"),
    ...[...sides].map((kind) => key(shape("path", { d: "M0 8h16", class: `side ${kind}` }), `${SIDE_NAMES[kind]} side`)),
    heads[0] < heads[1] && ramp(heads),
  ];
  const [x, y] = edges.map((along) => [along[0], along.at(-1)].map((edge) => Number(edge.toPrecision(10))).join(" to "));
  const unseen = listed.length ? "" : " Observations in a file are not drawn.";
  return [map, element("ul.legend", {}, keys), element("p.hint", {}, `North is up. x runs from ${x}, and y from ${y}.${unseen}`)];
}

function viewOf(edges, places) {
  const [[west, east], [south, north]] = edges.map((along, axis) => extent([...along, ...places.map((place) => place[axis])]));
  const scale = Math.min((WIDTH - 2 * PAD) / (east - west), (TALLEST - 2 * PAD) / (north - south));
  const left = (WIDTH - scale * (east - west)) / 2;
  const decimals = Math.min(100, Math.max(0, Math.ceil(Math.log10(scale))));
  return {
    width: WIDTH,
    height: scale * (north - south) + 2 * PAD,
    toMap: ([x, y]) => [left + scale * (x - west), PAD + scale * (north - y)],
    fromMap: ([x, y]) => [west + (x - left) / scale, north - (y - PAD) / scale].map((one) => Number(one.toFixed(decimals))),
  };
}

function gridShapes([xs, ys], boundary, { toMap }) {
  const [west, east, south, north] = [xs[0], xs.at(-1), ys[0], ys.at(-1)];
  const path = (...places) => `M${places.map(toMap).join("L")}`;
  const lines = [...xs.map((x) => path([x, south], [x, north])), ...ys.map((y) => path([west, y], [east, y]))];
  const [sw, se, nw, ne] = [[west, south], [east, south], [west, north], [east, north]];
  const sides = { west: [sw, nw], east: [se, ne], south: [sw, se], north: [nw, ne] };
  return [
    shape("path", { d: path(sw, se, ne, nw), class: "area" }),
    shape("path", { d: Math.max(xs.length, ys.length) > MOST_LINES ? "" : lines.join(""), class: "cells" }),
    ...Object.entries(sides).map(([side, ends]) => shape("path", { d: path(...ends), class: `side ${sideKind(boundary?.[side])}` })),
  ];
}

function marker(kind, [x, y], size, title) {
  const long = 1.3 * size;
  const outlines = {
    matched: `m${-size} 0a${size} ${size} 0 1 0 ${2 * size} 0a${size} ${size} 0 1 0 ${-2 * size} 0`,
    held: `m${-long} 0l${long} ${-long} ${long} ${long} ${-long} ${long}z`,
    pump: `m0 ${long}l${-long} ${-2 * size}h${2 * long}z`,
    point: `m${-size} 0h${2 * size}m${-size} ${-size}v${2 * size}`,
  };
  return shape("path", { d: `M${x} ${y}${outlines[kind]}`, class: `mark ${kind}` }, title);
}

function key(symbol, text) {
  const icon = shape("svg", { viewBox: "0 0 16 16", "aria-hidden": true });
  icon.append(symbol);
  return element("li", {}, icon, text);
}

function ramp([low, high]) {
  const bar = element("span.ramp");
  bar.style.background = `linear-gradient(to right, ${RAMP})`;
  return element("li", {}, `head ${number(low)}`, bar, number(high));
}
