// Yearly maps: the whole ground, and a close view of its cells.

const CLOSED_INK = [86, 180, 233, 255], SQUARE_INK = "#E8202A";
const HALO = { stroke: "white", "stroke-width": 3, "paint-order": "stroke" };

async function inflate(text) {
  const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"))).arrayBuffer();
}

// A level past the palette's end marks closed ground, which is hatched.
function painted(view, pixels, palette, levels) {
  const image = new ImageData(view.width, view.height);
  pixels.forEach((place, pixel) => {
    if (!place) return;
    const level = levels[place - 1], onAStripe = ((pixel % view.width) + Math.floor(pixel / view.width)) % 9 < 2;
    image.data.set(level >= palette.length && onAStripe ? CLOSED_INK : palette[level % palette.length], 4 * pixel);
  });
  const canvas = html("canvas", { width: view.width, height: view.height });
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas;
}

// Coordinates, borders and a scale, around and over a picture of this width.
function framed(view, canvas, width) {
  const height = (width * view.height) / view.width, [left, below] = view.ticks ? [44, 32] : [0, 0];
  const x = (km) => left + (km * width) / view.km, y = (km) => height - (km * width) / view.km;
  const text = (content, attributes) => svg("text", { "font-size": 11, ...attributes }, content);
  const line = (d, stroke, thickness) => svg("path", { d, stroke, "stroke-width": thickness, fill: "none" });
  const frame = svg("svg", { width: left + width, height: height + below, style: "position: relative; overflow: visible" });
  if (view.ticks) {
    const [[acrossTitle, across, acrossLabels], [, up, upLabels]] = view.ticks;
    across.forEach((km, n) => frame.append(line(`M${x(km)} ${height}v4`, "#333", 1), text(acrossLabels[n], { x: x(km), y: height + 15, "text-anchor": "middle" })));
    up.forEach((km, n) => frame.append(line(`M${left} ${y(km)}h-4`, "#333", 1), text(upLabels[n], { x: left - 6, y: y(km) + 4, "text-anchor": "end" })));
    if (acrossTitle.startsWith("km")) frame.append(text("km", { x: left + width / 2, y: height + 28, "text-anchor": "middle" }));
    const borders = view.borders.map(([a, b]) => `M${x(a[0])} ${y(a[1])}L${x(b[0])} ${y(b[1])}`).join("");
    frame.append(line(borders, "white", 2), line(borders, "#222", 0.7));
    for (const [name, east, north] of view.names) frame.append(text(name, { x: x(east), y: y(north), "text-anchor": "middle", ...HALO }));
  }
  if (view.square) {
    const [west, south, km] = view.square, side = Math.max(x(km) - left, 3);
    frame.append(line(`M${x(west)} ${y(south)}h${side}v${-side}h${-side}z`, SQUARE_INK, 1.5));
  }
  const bar = `M${left + 8} ${height - 8}h${x(view.scale[0]) - left}`;
  frame.append(line(bar, "white", 5), line(bar, "black", 2.5), text(view.scale[1], { x: left + 8, y: height - 14, ...HALO }));
  canvas.style = `position: absolute; left: ${left}px; width: ${width}px`;
  return html("div", { style: "position: relative" }, canvas, frame);
}

async function drawMaps() {
  const chosenScenario = scenario(), { views, first, history } = chosenScenario;
  byId("map-section").hidden = !views;
  if (!views) return;
  chosenScenario.ready ??= Promise.all(views.map((view) => Promise.all([view.pixels, ...view.layers.map((layer) => layer.frames)].map(inflate))));
  const unpacked = await chosenScenario.ready;
  if (chosenScenario !== scenario()) return;
  const years = chosenScenario.bands.ssb[0][0][0].length;
  const stocks = [...new Set(chosenScenario.units.map((unit) => unit[0]))], stock = stocks.indexOf(byId("stock").value);
  const slider = byId("year"), fresh = !slider.max;
  Object.assign(slider, { min: first, max: first + years - 1 });
  if (fresh) slider.value = slider.max;
  const year = slider.value - first, shown = year < history ? [{ name: "History", index: 0 }] : chosen();
  byId("year-shown").textContent = `Year ${slider.value}`;
  const across = Math.min(Math.max(chosen().length, 2), 4), room = Math.floor(1070 / across) - 10;
  byId("maps").replaceChildren(...views.flatMap((view, v) => view.layers.flatMap((layer, n) => {
    const pixels = new Uint32Array(unpacked[v][0]), width = Math.min(view.width, room - (view.ticks ? 44 : 0));
    const pictures = shown.map((p) => {
      const frame = year < history ? year : year + p.index * (years - history);
      const levels = new Uint8Array(unpacked[v][1 + n], (frame * stocks.length + stock) * view.places, view.places);
      const picture = framed(view, painted(view, pixels, layer.palette, levels), width);
      return html("figure", { style: `width: ${room}px` }, html("figcaption", {}, p.name), picture);
    });
    const gradient = layer.palette.map((rgba) => `rgb(${rgba.slice(0, 3)})`).join();
    const level = (values) => format((values[year] ?? values[0])[stock]);
    const scale = html("span", { class: "scale", style: `background: linear-gradient(to right, ${gradient})` }, html("small", {}, level(layer.middles)));
    const note = view.ticks ? "North is up, and closed ground is hatched." : "The red square at the year's end, on that year's scale. Towed cells show dark.";
    const key = html("p", {}, html("b", {}, `${layer.label}: `), "0", scale, `${level(layer.tops)} or more. `, html("small", {}, note));
    return [key, html("div", { class: "maps" }, ...pictures)];
  })));
}
