"use strict";

const CUT_OFF = "over 1% cut off by max_steps";
const REFERENCES = {
  exact: { color: "#000000", dash: "solid" },
  model: { color: "#D55E00", dash: "dash" },
};

function addSelect(parent, name, label, options, chosen) {
  const select = document.createElement("select");
  select.name = name;
  for (const option of options) select.add(new Option(option, option));
  select.selectedIndex = chosen;
  const wrapper = document.createElement("label");
  wrapper.append(label, select);
  parent.append(wrapper);
  return select;
}

function show(value) {
  return String(Number.isInteger(value) ? value : Number(value.toPrecision(7)));
}

// What the store holds about one variable at one place of the flattened grid.
function describePoint({ variables, derived, cutOff }, name, place) {
  const read = (key) => variables[key]?.values[place] ?? null;
  const value = read(name);
  const [low, high] = variables[name].interval?.map((end) => end[place]) ?? [read(`${name}_low`), read(`${name}_high`)];
  const interval = value !== null && low !== null && high !== null ? [low, high] : null;
  const isTime = name === "capped_time" || name === "mean_time";
  const failures = name === "quality" && value !== null ? ["wrong", "undecided"] : [];
  return {
    value,
    interval,
    bound: value === null ? low : null,
    exact: read(variables[name].exact),
    model: isTime ? read("model_time") : null,
    isCutOff: cutOff.has(place),
    more: [
      ...failures.map((key) => `${key} = ${show(read(`${key}_share`))}`),
      ...derived.map(({ label, values }) => `${label} = ${show(values[place])}`),
    ],
  };
}

function hoverLines(dim, x, name, point) {
  const lines = [`${dim.label} = ${x}`];
  if (point.value !== null) lines.push(`${name} = ${show(point.value)}`);
  if (point.bound !== null) lines.push(`${name} is at least ${show(point.bound)}`);
  if (point.interval) lines.push(`95% interval ${point.interval.map(show).join(" to ")}`);
  for (const kind in REFERENCES) {
    if (point[kind] !== null) lines.push(`${kind} = ${show(point[kind])}`);
  }
  return [...lines, ...point.more, ...(point.isCutOff ? [CUT_OFF] : [])];
}

function traces(dim, name, points, lines) {
  const bar = (end) => points.map((p) => (p.interval ? Math.abs(p.interval[end] - p.value) : 0));
  const count = (kind) => points.filter((point) => point[kind] !== null).length;
  const simulated = {
    name,
    x: dim.values,
    y: points.map((point) => point.value ?? point.bound),
    mode: "markers",
    marker: { color: "#0072B2", size: 7, symbol: points.map((p) => (p.bound === null ? "circle" : "arrow-up")) },
    error_y: { array: bar(1), arrayminus: bar(0), symmetric: false, width: 0, color: "#0072B2" },
    text: lines.map((parts) => parts.join("<br>")),
    hovertemplate: "%{text}<extra></extra>",
  };
  const references = Object.entries(REFERENCES)
    .filter(([kind]) => count(kind))
    .map(([kind, line]) => ({
      name: kind,
      x: dim.values,
      y: points.map((point) => point[kind]),
      mode: dim.name !== "rule" && count(kind) > 1 ? "lines" : "markers",
      line: { ...line, width: 1.5 },
      marker: { symbol: "line-ew-open", size: 18, color: line.color },
      hoverinfo: "skip",
    }));
  const cutOff = {
    name: CUT_OFF,
    x: dim.values,
    y: points.map((point) => (point.isCutOff ? point.value : null)),
    mode: "markers",
    marker: { symbol: "circle-open", size: 14, color: "#0072B2" },
    hoverinfo: "skip",
  };
  return [simulated, ...references, ...(cutOff.y.some((y) => y !== null) ? [cutOff] : [])];
}

// Plotly's bare digits between powers of ten look like exponents, and nine whole labels overlap.
function logTicks(values) {
  const shown = values.filter((value) => value > 0);
  const ratio = Math.max(...shown) / Math.min(...shown);
  if (ratio >= 100) return { minorloglabels: "none" };
  return { minorloglabels: "complete", ...(ratio >= 5 && { dtick: "D2" }) }; // at 1, 2 and 5
}

function axisLayout(label, type, values) {
  const layout = { title: { text: label }, type, exponentformat: "power", zeroline: false, automargin: true };
  return type === "log" ? { ...layout, title: { text: `${label}, log scale` }, ...logTicks(values) } : layout;
}

function buildExplorer(root) {
  const data = JSON.parse(root.querySelector("script").textContent);
  const { dims, variables, choices } = data;
  data.cutOff = new Set(data.cutOff);
  const [controls, chart, readout] = [".controls", ".chart", "output"].map((s) => root.querySelector(s));
  const lengths = dims.map((dim) => dim.values.length);
  const variable = addSelect(controls, "variable", "variable", choices, 0);
  const labels = dims.map((dim) => dim.label);
  const axis = addSelect(controls, "axis", "along", labels, lengths.indexOf(Math.max(...lengths)));
  const slices = dims.map((dim, i) =>
    addSelect(controls, `at-${dim.name}`, dim.label, dim.values, (lengths[i] - 1) >> 1),
  );
  slices[axis.selectedIndex].parentElement.hidden = true;
  const hint = readout.textContent;
  let lines = [];

  function draw() {
    const along = axis.selectedIndex;
    const dim = dims[along];
    slices.forEach((select, i) => (select.parentElement.hidden = i === along));
    const points = dim.values.map((_, at) => {
      const place = slices.reduce((sum, s, i) => sum * lengths[i] + (i === along ? at : s.selectedIndex), 0);
      return describePoint(data, variable.value, place);
    });
    lines = points.map((point, at) => hoverLines(dim, dim.values[at], variable.value, point));
    readout.textContent = hint;
    const xType = dim.name === "rule" ? "category" : dim.log ? "log" : "linear";
    const heights = points.map((point) => point.value ?? point.bound);
    const isLog = variables[variable.value].log && heights.some((height) => height > 0);
    const layout = {
      margin: { l: 55, r: 10, t: 30, b: 45 },
      xaxis: axisLayout(dim.axisLabel, xType, dim.values),
      yaxis: axisLayout(variables[variable.value].axisLabel, isLog ? "log" : "linear", heights),
      legend: { orientation: "h", y: 1.02, yanchor: "bottom" }, // grows upward, away from the data
      hovermode: "x",
    };
    const options = { responsive: true, displayModeBar: false };
    return Plotly.react(chart, traces(dim, variable.value, points, lines), layout, options);
  }

  let isStarted = false;
  async function start() {
    if (isStarted) return;
    isStarted = true;
    await draw();
    for (const event of ["plotly_hover", "plotly_click"]) {
      chart.on(event, ({ points }) => {
        const meaning = variables[variable.value].label;
        readout.textContent = `${lines[points[0].pointIndex].join("; ")} (${meaning})`;
      });
    }
  }

  // Drawing every chart at once would hold up a long page for seconds.
  const onceNear = (entries) => entries.some((entry) => entry.isIntersecting) && start();
  new IntersectionObserver(onceNear, { rootMargin: "800px" }).observe(chart);
  window.addEventListener("beforeprint", start);
  controls.addEventListener("change", () => (isStarted ? draw() : start()));
}

for (const root of document.querySelectorAll(".explorer")) {
  if (root.open) buildExplorer(root);
  else root.addEventListener("toggle", () => buildExplorer(root), { once: true });
}
