// The report's filters, and what they redraw.

const data = JSON.parse(byId("data").textContent);
const hidden = new Set(); // names of procedures
const colour = (index) => data.colours[index % data.colours.length];
const scenario = () => data.scenarios[byId("scenario").selectedIndex];
const chosen = () => scenario().procedures.map((name, index) => ({ name, index })).filter((p) => !hidden.has(p.name));
const swatch = (index) => html("span", { class: "swatch", style: `background: ${colour(index)}` });

function offer(id, names) {
  const select = byId(id), before = select.value;
  select.replaceChildren(...names.map((name) => html("option", { value: name }, name)));
  if (names.includes(before)) select.value = before;
  select.parentElement.hidden = names.length < 2;
}

function drawTable(stock, region) {
  const metrics = scenario().table.find((row) => row[0] === stock && row[1] === region)?.[2] ?? {};
  const columns = data.columns.filter(([name]) => name in metrics);
  const cell = (pair) => html("td", { class: "number" }, pair?.[0] ?? "–", html("small", {}, pair?.[1] ?? ""));
  byId("comparison").replaceChildren(
    html("tr", {}, html("th", {}, "Procedure"), ...columns.map(([, heading]) => html("th", { class: "number" }, heading))),
    ...chosen().map((p) =>
      html("tr", {}, html("td", { style: "min-width: 9em" }, swatch(p.index), p.name), ...columns.map(([name]) => cell(metrics[name][p.index])))),
  );
}

function drawTrajectories(stock, region) {
  const { units, bands, references, limits, first, history } = scenario();
  const unit = units.findIndex((names) => names[0] === stock && names[1] === region);
  const charts = unit < 0 ? [] : Object.entries(bands).filter(([, values]) => values[unit][0][1].some((value) => value !== null)).map(([quantity, values]) => {
    const years = values[unit][0][0].map((_, n) => first + n);
    const line = (index, start, stop, ink, name) => {
      const [low, y, high] = values[unit][index].map((series) => series.slice(start, stop));
      return { x: years.slice(start, stop), low, y, high, colour: ink, name };
    };
    const managed = years.length > history ? chosen() : [];
    const lines = [line(0, 0, history, "#777", "history"), ...managed.map((p) => line(p.index, history - 1, years.length, colour(p.index), p.name))];
    const level = references[quantity]?.[unit];
    if (level?.every(Boolean)) lines.push({ x: years, y: level, colour: "#777", dashed: true });
    for (const [label, , , y] of limits.filter((limit) => limit[1] === quantity && limit[2] === unit)) {
      if (!y.includes(null)) lines.push({ x: years, y, colour: "#b00020", dashed: true, label });
    }
    return chart(lines, "Year", data.labels[quantity]);
  });
  byId("trajectories").replaceChildren(...charts);
}

function draw() {
  const chosenScenario = scenario();
  offer("stock", [...new Set(chosenScenario.units.map((unit) => unit[0]))]);
  const stock = byId("stock").value;
  const regions = new Set(["all", ...[...chosenScenario.units, ...chosenScenario.table].filter((row) => row[0] === stock).map((row) => row[1])]);
  offer("region", regions.size > 2 ? [...regions] : ["all"]);
  for (const node of document.querySelectorAll("[data-scenario]")) {
    const fits = (given, wanted) => given === undefined || [-1, wanted].includes(Number(given));
    node.hidden = !(fits(node.dataset.scenario, chosenScenario.index) && fits(node.dataset.stock, data.stocks.indexOf(stock)));
  }
  for (const node of document.querySelectorAll('[id^="procedure-"]')) {
    node.style.display = hidden.has(chosenScenario.procedures[node.id.split("-")[1]]) ? "none" : "";
  }
  drawTable(stock, byId("region").value);
  drawTrajectories(stock, byId("region").value);
  drawMaps();
}

function offerProcedures() {
  byId("procedures").replaceChildren(...scenario().procedures.map((name, index) => {
    const box = Object.assign(html("input", { type: "checkbox" }), { checked: !hidden.has(name) });
    box.onchange = () => { hidden[box.checked ? "delete" : "add"](name); draw(); };
    return html("label", {}, box, swatch(index), name);
  }));
}

let player = null;
byId("play").onclick = () => {
  const slider = byId("year");
  const step = () => { slider.value = slider.value === slider.max ? slider.min : Number(slider.value) + 1; drawMaps(); };
  player = player ? clearInterval(player) : setInterval(step, 350);
  byId("play").textContent = player ? "Pause" : "Play";
};
byId("year").oninput = drawMaps;
byId("stock").onchange = byId("region").onchange = draw;
byId("scenario").onchange = () => { offerProcedures(); draw(); };
offer("scenario", data.scenarios.map((each) => each.name));
offerProcedures();
draw();
