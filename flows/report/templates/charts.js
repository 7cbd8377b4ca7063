"use strict";
// Nodes are built one by one and never parsed from text, so a name cannot become markup.
function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}
const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 4 });

function roundTicks(low, high) {
  const span = high - low || Math.abs(high) || 1;
  const power = 10 ** Math.floor(Math.log10(span / 4));
  const step = power * [1, 2, 5, 10].find((multiple) => span / (power * multiple) <= 5);
  const first = Math.floor(low / step), last = Math.max(Math.ceil(high / step), first + 1);
  return Array.from({ length: last - first + 1 }, (_, index) => (first + index) * step);
}

// `marks` are {kind: "line" | "faint" | "band" | "dot" | "ring", points: [[x, y, radius?]]}.
// `x` is {low, high, ticks, label}. The y axis runs from `floor` to the highest point.
function chart(title, subtitle, x, floor, marks) {
  const [width, height, left, right, top, bottom] = [350, 200, 38, 20, 8, 22];
  const peak = marks.reduce((most, mark) => Math.max(most, ...mark.points.map((p) => p[1])), floor);
  const ys = roundTicks(floor, peak);
  const across = (value) => left + ((value - x.low) / (x.high - x.low)) * (width - left - right);
  const up = (value) =>
    height - bottom - ((value - ys[0]) / (ys.at(-1) - ys[0])) * (height - top - bottom);

  const picture = svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": title });
  for (const y of ys) {
    picture.append(
      svg("line", { class: "grid", x1: left, x2: width - right, y1: up(y), y2: up(y) }),
      svg("text", { x: left - 6, y: up(y) + 4, "text-anchor": "end" }, compact.format(y).replace("K", "k")),
    );
  }
  for (const tick of x.ticks) {
    picture.append(svg("text", { x: across(tick), y: height - 5, "text-anchor": "middle" }, x.label(tick)));
  }
  for (const { kind, points } of marks) {
    if (kind === "dot" || kind === "ring") {
      picture.append(...points.map(([a, b, r]) => svg("circle", { class: kind, cx: across(a), cy: up(b), r })));
    } else {
      const path = points.map(([a, b]) => `${across(a)},${up(b)}`).join(" ");
      picture.append(svg(kind === "band" ? "polygon" : "polyline", { class: kind, points: path }));
    }
  }
  return html("figure", {}, html("figcaption", {}, title, html("small", {}, subtitle)), picture);
}
