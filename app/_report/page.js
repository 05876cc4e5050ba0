"use strict";
const data = JSON.parse(document.getElementById("data").textContent);
// The Okabe-Ito colours, which readers with colour blindness can tell apart. Left is red and right
// is blue, as in clinical gait reports.
const colors = {
  ink: "#1d2733", grey: "#8a94a0", right: "#0072b2", left: "#d55e00", green: "#009e73",
  pink: "#cc79a7", amber: "#e69f00", sky: "#56b4e9", red: "#c43c39",
};
const dashes = [["solid", "dot"], ["6px,3px", "6px,2px,2px,2px"]];
const widths = { thin: 0.8, plain: 1.6, bold: 2.4 };
// plotly reads tags in names, and users' names must stay text.
const asText = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

function traces(curve, index, curves) {
  const color = colors[curve.color];
  const shared = { x: curve.x, mode: "lines", legendgroup: curve.name };
  const known = (values) => values.filter((_, index) => curve.low[index] !== null);
  const edge = { ...shared, line: { width: 0 }, showlegend: false, hoverinfo: "skip" };
  const band = curve.low
    ? [{ ...edge, x: known(curve.x), y: known(curve.low) },
       { ...edge, x: known(curve.x), y: known(curve.high), fill: "tonexty", fillcolor: color + (curve.estimated ? "14" : "33") }]
    : [];
  return [...band, {
    ...shared, y: curve.y, name: asText(curve.name), meta: curve.name,
    showlegend: curves.findIndex((other) => other.name === curve.name && other.weight !== "thin") === index,
    opacity: curve.estimated || curve.weight === "thin" ? 0.6 : 1,
    line: { color, width: widths[curve.weight], dash: dashes[Number(curve.estimated)][Number(curve.dashed)] },
  }];
}

const bars = (chart) => chart.curves.map((curve) => ({
  type: "bar", x: chart.categories.map(asText), y: curve.y, name: asText(curve.name), meta: curve.name,
  marker: { color: colors[curve.color] },
}));

function draw(element) {
  if (element.data) return;
  if (!window.Plotly) {
    element.textContent = "This page has left its batch's folder. Run natgait report on its own folder to draw its charts.";
    return;
  }
  const chart = data.charts[element.dataset.chart];
  const axis = (title, positive) => ({
    title: { text: asText(title) + (positive ? `<br>+ ${asText(positive)}` : ""), standoff: 4, font: { size: 11 } },
    automargin: true, gridcolor: "#eef1f4",
    zerolinecolor: "#c9d0d8", exponentformat: "e",
  });
  Plotly.newPlot(element, chart.categories.length ? bars(chart) : chart.curves.flatMap(traces), {
    margin: { l: 48, r: 8, t: 26, b: 36 }, font: { size: 11, color: colors.ink },
    xaxis: axis(chart.axis), hovermode: "x unified",
    yaxis: { ...axis(chart.unit, chart.positive), autorangeoptions: { include: chart.least_range ?? undefined } },
    showlegend: chart.curves.length > 1, legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    shapes: chart.shades.map(([x0, x1, color, strip]) => ({
      type: "rect", yref: "paper", x0, x1, y0: 0, y1: strip ? 0.03 : 1, layer: "below", line: { width: 0 },
      fillcolor: colors[color] + (strip ? "ff" : "26"),
    })).concat(chart.marks.map(([x, color]) => ({
      type: "line", yref: "paper", x0: x, x1: x, y0: 0, y1: 1, line: { width: 1, color: colors[color] },
    }))),
  }, {
    responsive: true, displaylogo: false, displayModeBar: matchMedia("(hover: hover)").matches ? "hover" : true,
    modeBarButtons: [[{ name: "Save as SVG", icon: Plotly.Icons.camera, click: save }, "resetScale2d"]],
  });
  element.before(printedLegend(element));
  dispatchEvent(new CustomEvent("chartdrawn", { detail: element }));
}

// On paper, plotly's own legend would take half of a chart and scroll away the rest of its names.
function printedLegend(element) {
  const legend = document.createElement("div");
  legend.className = "printed-legend";
  for (const trace of element.layout.showlegend ? element._fullData.filter((own) => own.showlegend) : []) {
    const entry = legend.appendChild(document.createElement("span")), line = document.createElement("i");
    const style = { solid: "solid", dot: "dotted" }[trace.line?.dash ?? "solid"] ?? "dashed";
    line.style.cssText = `border-top: 2px ${style} ${trace.line?.color ?? trace.marker.color}; opacity: ${trace.opacity}`;
    entry.append(line, trace.meta);
  }
  return legend;
}

// A saved figure leaves its page, so it carries its own title, the page's, and its legend.
function save(element) {
  const chart = data.charts[element.dataset.chart];
  const title = { text: `<b>${asText(chart.title)}</b><br><sub>${asText(document.title)}</sub>`, x: 0.02, y: 0.94 };
  const layout = {
    ...structuredClone(element.layout), title, showlegend: true, margin: { l: 64, r: 8, t: 60, b: 44 },
    legend: { orientation: "v", x: 1.02, y: 1 },
  };
  const filename = `${document.title} ${chart.title}`.replace(/[^\p{L}\p{N}]+/gu, "_");
  Plotly.downloadImage({ data: element.data, layout }, { format: "svg", filename, width: 640, height: 380 });
}

// A page may hold a hundred charts, so each is drawn when it comes near the screen.
const charts = document.querySelectorAll(".chart");
const watcher = new IntersectionObserver((entries) => {
  entries.filter((entry) => entry.isIntersecting).forEach((entry) => draw(entry.target));
}, { rootMargin: "400px" });
charts.forEach((element) => watcher.observe(element));

// Plotly cannot follow the paper's layout, so for printing each chart gets its size in advance. A4
// and Letter both leave this width (px) between the margins of page.css.
const PAPER_WIDTH = 700;
const printed = () => [...charts].filter((element) => !element.closest("details:not([open])"));
addEventListener("beforeprint", () => {
  for (const element of printed()) {
    const across = Number(element.closest(".grid").className.match(/across-(\d)/)?.[1] ?? 3);
    draw(element);
    const size = { width: Math.floor(PAPER_WIDTH / across) - 6, height: 170, "font.size": 9, autosize: false, showlegend: false, "margin.t": 4 };
    if (element.data) Plotly.relayout(element, size);
  }
});
addEventListener("afterprint", () => {
  for (const element of printed().filter((own) => own.data)) {
    const showlegend = data.charts[element.dataset.chart].curves.length > 1;
    Plotly.relayout(element, { width: null, height: null, "font.size": 11, autosize: true, showlegend, "margin.t": 26 });
  }
});
