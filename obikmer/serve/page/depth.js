// The plot of one sample's depth along a sequence.

import { html, svg, times, whole } from "./elements.js";

const HEIGHT = 150, LEFT = 52, RIGHT = 16, TOP = 12, BOTTOM = 38;

// The least of 1, 2, 5, 10, 20 and so on that is at least `number`.
function roundUp(number) {
  const power = 10 ** Math.floor(Math.log10(Math.max(number, 1)));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= number);
}

export function depthPlot({ positions, step, depths }, label, hasCounts, width) {
  const peak = Math.max(...depths), rung = roundUp(peak / 4), top = Math.max(Math.ceil(peak / rung), 1) * rung;
  const x = (position) => LEFT + (Math.min(position, positions) / positions) * (width - LEFT - RIGHT);
  const y = (depth) => HEIGHT - BOTTOM - (depth / top) * (HEIGHT - BOTTOM - TOP);
  const area = (heights) =>
    `M${LEFT},${y(0)}${heights.map((height, n) => `V${y(height)}H${x((n + 1) * step)}`).join("")}V${y(0)}Z`;
  const title = hasCounts ? `Depth along your sequence in ${label}` : `Parts of your sequence that ${label} holds`;
  const plot = svg("svg", { viewBox: `0 0 ${width} ${HEIGHT}`, role: "img", "aria-label": title });

  for (let depth = 0; depth <= top; depth += rung) {
    const text = hasCounts ? `${whole(depth)}×` : depth ? "found" : "absent";
    plot.append(
      svg("line", { class: "grid", x1: LEFT, x2: width - RIGHT, y1: y(depth), y2: y(depth) }),
      svg("text", { x: LEFT - 6, y: y(depth) + 4, "text-anchor": "end" }, text),
    );
  }
  for (let position = 0; position <= positions; position += roundUp((positions * 90) / width)) {
    plot.append(
      svg("line", { class: "grid", x1: x(position), x2: x(position), y1: y(0), y2: y(0) + 5 }),
      svg("text", { x: x(position), y: y(0) + 18, "text-anchor": "middle" }, whole(position || 1)),
    );
  }
  plot.append(
    svg("path", { class: "skipped", d: area(depths.map((depth) => (depth === null ? top : 0))) }),
    svg("path", { class: "depth", d: area(depths.map((depth) => depth ?? 0)) }),
    svg("text", { x: x(positions / 2), y: HEIGHT - 3, "text-anchor": "middle" }, "Position in your sequence"),
  );
  const notes = [
    hasCounts ? `${title}, at most ${times(peak)}.` : `${title}.`,
    step > 1 && `Each step is the mean of ${whole(step)} positions.`,
    depths.includes(0) && "In the gaps, the sample differs or was not sequenced.",
    depths.includes(null) && "Grey parts are ambiguous or repetitive, and were skipped.",
  ];
  return [plot, html("figcaption", {}, notes.filter(Boolean).join(" "))];
}
