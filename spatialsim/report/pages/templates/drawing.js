"use strict";
// Elements and line charts. Text only ever enters a page as text nodes.

const byId = (id) => document.getElementById(id);

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

function format(value) {
  if (value === null || value === undefined) return "–";
  return Math.abs(value) >= 100 ? Math.round(value).toLocaleString("en") : String(Number(value.toPrecision(3)));
}

function ticks(low, high, smallest = 0) {
  const rough = (high - low) / 5, power = 10 ** Math.floor(Math.log10(rough));
  const step = Math.max([1, 2, 5, 10].find((n) => n * power >= rough) * power, smallest), found = [];
  for (let n = Math.ceil(low / step); n * step <= high; n++) found.push(n * step);
  return found;
}

// Each line has x, y and colour, and may have a band (low, high), dashes or a label.
function chart(lines, xLabel, yLabel) {
  const xs = lines.flatMap((line) => line.x);
  const [first, last] = [Math.min(...xs), Math.max(...xs, Math.min(...xs) + 1)];
  const top = 1.04 * (Math.max(...lines.flatMap((line) => line.high ?? line.y)) || 1);
  const across = (x) => 84 + (440 * (x - first)) / (last - first), up = (y) => 212 - (200 * y) / top;
  const points = (x, y) => x.map((value, n) => `${across(value)},${up(y[n])}`);
  const text = (content, attributes) => svg("text", { "font-size": 12, "text-anchor": "middle", ...attributes }, content);
  const picture = svg("svg", { viewBox: "0 0 540 255", role: "img", "aria-label": yLabel });
  for (const y of ticks(0, top)) {
    picture.append(svg("line", { x1: 84, x2: 524, y1: up(y), y2: up(y), stroke: y ? "#eee" : "#999" }));
    const label = top < 2e6 ? format(y) : y.toLocaleString("en", { notation: "compact" });
    picture.append(text(label, { x: 78, y: up(y) + 4, "text-anchor": "end" }));
  }
  for (const x of ticks(first, last, 1)) picture.append(text(x, { x: across(x), y: 229 }));
  picture.append(text(xLabel, { x: 304, y: 248 }), text(yLabel, { transform: "translate(12 112) rotate(-90)" }));
  for (const line of lines.filter((line) => line.low)) {
    const outline = [...points(line.x, line.low), ...points(line.x, line.high).reverse()];
    picture.append(svg("polygon", { points: outline.join(" "), fill: line.colour, opacity: 0.12 }));
  }
  for (const line of lines) {
    const style = { fill: "none", stroke: line.colour, "stroke-width": line.dashed ? 1 : 2, "stroke-dasharray": line.dashed ? "5 4" : "none" };
    picture.append(svg("polyline", { points: points(line.x, line.y).join(" "), ...style }, svg("title", {}, line.name ?? "")));
    if (line.label) picture.append(text(line.label, { x: 88, y: up(line.y[0]) - 4, "text-anchor": "start", style: `fill: ${line.colour}` }));
  }
  return picture;
}
