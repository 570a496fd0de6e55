// A set-up's matrices, as the regional model makes them, and its scenario. Seasons count from 0.
// A set-up has regions, stocks (name, home), rates [table][from][to], and the page's other fields.

const count = (n) => Array.from({ length: n }, (_, index) => index);
const square = (n, entry) => count(n).map((i) => count(n).map((j) => entry(i, j)));
const total = (values) => values.reduce((a, b) => a + b, 0);
const times = (a, b) => square(a.length, (i, j) => total(a[i].map((value, k) => value * b[k][j])));
const homes = (setup) => setup.population === "natal-homing";

function ageMultiplier({ curve, ages }, age) {
  const logistic = (x, middle, width) => 1 / (1 + Math.exp((middle - x) / width));
  if (!curve.form) return 1;
  if (curve.form === "double-logistic") return logistic(age, curve.a50, curve.width) * logistic(age, curve.falling_a50, -curve.falling_width);
  const [width, fullest] = curve.form === "logistic" ? [curve.width, ages] : [-curve.width, 1];
  return logistic(age, curve.a50, width) / logistic(fullest, curve.a50, width);
}

function exponential(generator) {
  const n = generator.length, small = square(n, (i, j) => generator[i][j] / 1024);
  let result = square(n, (i, j) => +(i === j));
  for (let term = 8; term > 0; term--) {
    const next = times(small, result);
    result = square(n, (i, j) => +(i === j) + next[i][j] / term);
  }
  for (let halving = 0; halving < 10; halving++) result = times(result, result);
  return result;
}

function matrix(setup, stock, season, age) {
  const n = setup.regions.length, scale = setup.moving.includes(season) * ageMultiplier(setup, age);
  const leaving = square(n, (i, j) => (i === j ? 0 : scale * setup.rates[homes(setup) ? stock : 0][i][j]));
  const change = square(n, (i, j) => (i === j ? -total(leaving[i]) : leaving[i][j]));
  const moved = setup.timing === "simultaneous"
    ? exponential(square(n, (i, j) => change[i][j] / setup.seasons))
    : square(n, (i, j) => +(i === j) + change[i][j]);
  if (!homes(setup) || (season + 1) % setup.seasons !== setup.spawning) return moved;
  const home = setup.stocks[stock].home;
  return times(moved, square(n, (i, j) => setup.straying * (i === j) + (1 - setup.straying) * (j === home)));
}

function problemWith(setup) {
  const { regions, stocks } = setup, distinct = (values) => new Set(values).size === values.length;
  if (regions.length < 2 || regions.length > 50) return "Give from 2 to 50 regions, with commas between them.";
  if (!distinct(regions) || regions.includes("all")) return 'Give the regions different names, and call none "all".';
  if (!stocks.length) return "Name a stock in at least one region.";
  if (!distinct(stocks.map((stock) => stock.name))) return "Give the stocks different names.";
  if (setup.spawning >= setup.seasons) return `There are only ${setup.seasons} seasons; spawn in one of them.`;
  if (homes(setup) && setup.seasons < 2) return "Stocks that go home need at least two seasons.";
  if (!setup.moving.length) return "Tick a season in which fish move.";
  const fastest = Math.max(...count(setup.ages).map((age) => ageMultiplier(setup, age + 1)));
  for (const [from, row] of setup.rates.flatMap((table) => [...table.entries()])) {
    if (setup.timing !== "simultaneous" && fastest * total(row) > 1 + 1e-9) return `More than all the fish leave ${regions[from]}; lower its rates to a sum of at most 1.`;
  }
  return "";
}

function scenario(setup) {
  const text = (name) => JSON.stringify(name).replaceAll("\x7f", "\\u007f"), list = (values) => `[${values.join(", ")}]`;
  const { regions, curve } = setup, flows = [];
  setup.rates.forEach((table, stock) => table.forEach((row, from) => row.forEach((rate, to) => {
    const who = homes(setup) ? `, stocks = [${text(setup.stocks[stock].name)}]` : "";
    if (rate) flows.push(`    { source = ${text(regions[from])}, to = ${text(regions[to])}, rate = ${rate}${who} },`);
  })));
  const keys = ["a50", "width", ...(curve.form === "double-logistic" ? ["falling_a50", "falling_width"] : [])];
  return [
    "# Movement is as you set it. The biology, recruitment, fleets and surveys are INVENTED: replace them.",
    "format_version = 1", "years = { history = 30 }", "", "[regional]",
    `regions = ${list(regions.map(text))}`, `population = "${setup.population}"`, `ages = ${setup.ages}`, `seasons = ${setup.seasons}`,
    `spawning_time = ${(setup.spawning + 0.5) / setup.seasons}`, 'biology.life_history = "medium"',
    "", "[regional.movement]", `timing = "${setup.timing}"`, `seasons = ${list(setup.moving.map((season) => season + 1))}`,
    ...(homes(setup) ? [`straying = ${setup.straying}`] : []),
    ...(curve.form ? [`by_age = { form = "${curve.form}", ${keys.map((key) => `${key} = ${curve[key]}`).join(", ")} }`] : []),
    "flows = [", ...flows, "]",
    ...setup.stocks.flatMap(({ name, home }) => [
      "", `[regional.stocks.${text(name)}]`, `spawning_regions = ${list((home === null ? regions : [regions[home]]).map(text))}`,
      "recruitment = { mean = 10000, sd = 0.6 }",
    ]),
    "", "[regional.fleets]", ...regions.map((name) => `${text(name)} = { selectivity.a50 = 3, history_f = 0.15 }`),
    "", "[regional.surveys]", ...regions.map((name) => `${text(name)} = { selectivity.a50 = 2 }`), "",
  ].join("\n");
}
