// The range-and-bearing plot. It needs no map.

import {$, reconcile, setText} from "./dom.js";
import {coordinates, distance, nameOf, rangeAndBearing} from "./words.js";

const radius = 140;

function svg(tag, ...children) {
  const made = document.createElementNS($("plot").namespaceURI, tag);
  made.append(...children);
  return made;
}

function set(node, attributes) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
}

/** outerRange returns a round distance that leaves the farthest alert a little room. */
function outerRange(farthest) {
  const needed = Math.max(farthest * 1.1, 100), power = 10 ** Math.floor(Math.log10(needed));
  return [1, 2, 4, 6, 10].map(step => step * power).find(range => range >= needed);
}

export function showPlot(status, alerts) {
  const here = status.location;
  const marks = alerts
    .filter(alert => here && alert.location && alert.state !== "cancelled")
    .map(alert => ({alert, ...rangeAndBearing(here, alert.location)}));
  const outer = outerRange(Math.max(0, ...marks.map(mark => mark.range)));
  $("plot").toggleAttribute("hidden", !here);
  setText($("position"), here ? `You are at ${coordinates(status, here)}.` : "Your position is unknown, so your alert would carry none.");
  setText($("outer"), distance(outer));
  setText($("inner"), distance(outer / 2));
  reconcile($("marks"), marks, (_, i) => i, () => svg("g", svg("line"), svg("circle"), svg("text")), (node, {alert, range, bearing}) => {
    const [line, dot, label] = node.children, length = radius * range / outer, angle = bearing * Math.PI / 180;
    const x = length * Math.sin(angle), y = -length * Math.cos(angle);
    set(node, {class: alert.state});
    set(line, {x2: x, y2: y});
    set(dot, {cx: x, cy: y, r: 7});
    set(label, {x: Math.max(-105, Math.min(105, x)), y: y + (y > 0 ? 24 : -14), "text-anchor": "middle"});
    setText(label, [...nameOf(alert)].slice(0, 12).join(""));
  });
}
