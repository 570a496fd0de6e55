// The movement page's fields, and what they redraw.

const COLOURS = {{ colours | tojson }};
const kept = new Map(); // fields by key, so that a value outlives a change of layout
const value = (id) => Number(byId(id).value);

function field(key, attributes) {
  if (!kept.has(key)) kept.set(key, html("input", { id: key, ...attributes }));
  return kept.get(key);
}

// Redrawing a group would take the cursor from its fields, so that waits for its layout to change.
function lay(id, layout, children) {
  if (byId(id).dataset.layout === JSON.stringify(layout)) return;
  byId(id).dataset.layout = JSON.stringify(layout);
  byId(id).replaceChildren(...children());
}

function readSetup() {
  const whole = (id) => Math.min(Math.max(Math.round(value(id)), byId(id).min), byId(id).max || Infinity);
  const regions = byId("regions").value.split(",").map((name) => name.trim()).filter(Boolean).slice(0, 51);
  const setup = { regions, ages: whole("ages"), seasons: whole("seasons"), spawning: whole("spawning") - 1, straying: value("straying") };
  for (const id of ["population", "timing"]) setup[id] = byId(id).value;
  setup.curve = { form: byId("form").value };
  for (const id of ["a50", "width", "falling_a50", "falling_width"]) {
    setup.curve[id] = value(id);
    byId(id).parentElement.hidden = !setup.curve.form || (id.startsWith("falling") && setup.curve.form !== "double-logistic");
  }
  byId("straying").parentElement.hidden = !homes(setup);

  const one = setup.population === "one-stock", places = one ? [null] : count(regions.length);
  const stock = (home) => field(`stock-${home ?? 0}`, { value: `Stock ${(home ?? 0) + 1}`, size: 12, placeholder: "none" });
  lay("stocks", [one, regions], () => places.map((home) => html("label", {}, one ? "The stock " : `Spawns in ${regions[home]} `, stock(home))));
  setup.stocks = places.map((home) => ({ name: stock(home).value.trim(), home })).filter(({ name }) => name);

  const resting = homes(setup) ? [setup.spawning, (setup.spawning || setup.seasons) - 1] : [];
  const box = (season) => field(`moves-${season + 1}`, { type: "checkbox", checked: "" });
  const open = count(setup.seasons).filter((season) => !resting.includes(season));
  lay("moving", open, () => ["in seasons ", ...open.map((season) => html("label", {}, box(season), `${season + 1} `))]);
  setup.moving = open.filter((season) => box(season).checked);

  const owners = homes(setup) ? setup.stocks : [{ name: "All fish", home: 0 }];
  const rate = (owner, from, to) => field(`rate-${owner.home}-${from}-${to}`,
    { type: "number", min: 0, step: "any", value: Math.abs(from - to) === 1 ? 0.1 : 0, "aria-label": "Rate" });
  const entry = (owner) => (from, to) => (from === to ? "" : rate(owner, from, to));
  lay("rates", [owners, regions], () => owners.map((owner) => html("table", {}, ...rows(owner.name, regions, entry(owner)))));
  setup.rates = owners.map((owner) => square(regions.length, (from, to) => (from === to ? 0 : Number(rate(owner, from, to).value))));
  byId("unit").textContent = (setup.timing === "simultaneous" ? "Rates per year." : "The share that moves in each ticked season.")
    + (homes(setup) ? ` Fish go home at the end of season ${resting[1] + 1}.` : "");
  return setup;
}

function rows(corner, regions, entry) {
  const cells = (from) => regions.map((_, to) => html("td", { class: "number" }, entry(from, to)));
  return [
    html("tr", {}, html("th", {}, corner), ...regions.map((name) => html("th", { class: "number" }, `to ${name}`))),
    ...regions.map((name, from) => html("tr", {}, html("th", {}, `from ${name}`), ...cells(from))),
  ];
}

function flowPicture(regions, shares) {
  const place = (n) => [270 - 190 * Math.cos((2 * Math.PI * n) / regions.length), 128 - 92 * Math.sin((2 * Math.PI * n) / regions.length)];
  const label = (content, x, y) => svg("text", { x, y, "font-size": 12, "text-anchor": "middle", stroke: "white", "stroke-width": 3, "paint-order": "stroke" }, content);
  const picture = svg("svg", { viewBox: "0 0 540 255", role: "img", "aria-label": "Flows" }), labels = [];
  shares.forEach((row, from) => row.forEach((share, to) => {
    if (from === to || share < 0.0005) return;
    const [[x, y], [farX, farY]] = [place(from), place(to)], length = Math.hypot(farX - x, farY - y);
    const [along, up] = [(farX - x) / length, (farY - y) / length], half = 1 + 5 * share;
    const at = (distance, aside) => [x + along * distance - up * (aside + 12), y + up * distance + along * (aside + 12)];
    const outline = [[32, half], [length - 44, half], [length - 44, half + 5], [length - 32, 0], [length - 44, -half - 5], [length - 44, -half], [32, -half]];
    picture.append(svg("polygon", { points: outline.map((point) => at(...point)).join(" "), fill: COLOURS[from % COLOURS.length] }));
    labels.push(label(`${format(100 * share)}%`, at(0.38 * length, 14)[0], at(0.38 * length, 14)[1] + 4));
  }));
  regions.forEach((name, n) => {
    const [x, y] = place(n);
    picture.append(svg("circle", { cx: x, cy: y, r: 30, fill: "white", stroke: COLOURS[n % COLOURS.length], "stroke-width": 2 }), label(name, x, y + 4));
  });
  picture.append(...labels);
  return picture;
}

function choose(id, names) {
  const before = Math.max(byId(id).selectedIndex, 0);
  lay(id, names, () => names.map((name) => html("option", {}, name)));
  return (byId(id).selectedIndex = Math.min(before, names.length - 1));
}

function draw() {
  const setup = readSetup();
  const wrong = [...document.querySelectorAll("input")].find((input) => !input.parentElement.hidden && !input.validity.valid && !input.validity.stepMismatch);
  const problem = wrong ? `${wrong.ariaLabel ?? wrong.parentElement.textContent.trim()}: ${wrong.validationMessage}` : problemWith(setup);
  Object.assign(byId("problem"), { textContent: problem, hidden: !problem });
  byId("result").hidden = Boolean(problem);
  byId("toml").value = problem ? "" : scenario(setup);
  byId("copied").textContent = "";
  if (problem) return;
  const ages = count(setup.ages).map((age) => age + 1);
  const stock = choose("shown-stock", homes(setup) ? setup.stocks.map(({ name }) => name) : ["All fish"]);
  const season = choose("shown-season", count(setup.seasons).map((n) => n + 1)), age = choose("shown-age", ages);
  const byAge = ages.map((each) => matrix(setup, stock, season, each));
  const lines = setup.regions.map((name, n) => ({ x: ages, y: byAge.map((shares) => 100 * (1 - shares[n][n])), colour: COLOURS[n % COLOURS.length], name }));
  byId("flows").replaceChildren(flowPicture(setup.regions, byAge[age]));
  byId("curve").replaceChildren(chart(lines, "Age (years)", "Share that leaves each region (%)"));
  byId("matrix").replaceChildren(...rows("", setup.regions, (from, to) => byAge[age][from][to].toFixed(4)));
}

byId("copy").onclick = () => {
  byId("toml").select();
  byId("copied").textContent = document.execCommand("copy") ? "Copied. Save it as scenario.toml." : "Press Ctrl+C.";
};
document.addEventListener("input", draw);
draw();
