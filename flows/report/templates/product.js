// A product's panel. Its figures stay packed in the page until it is first opened.
const money = new Intl.NumberFormat("en", { minimumFractionDigits: 2, maximumFractionDigits: 2 });
const whole = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const shortDay = new Intl.DateTimeFormat("en-GB", { day: "numeric", month: "short", timeZone: "UTC" });
const sum = (values) => values.reduce((total, value) => total + value, 0);

async function unpack(packed) {
  const bytes = Uint8Array.from(atob(packed), (letter) => letter.charCodeAt(0));
  const text = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  const product = await new Response(text).json();
  product.stores = product.stores.map(([id, price, stock, prices, reason, flags]) =>
    ({ id, price, stock, prices, reason, flags }));
  return product;
}

function byReview(product) {
  const reviews = product.stores[0].prices.map(() => ({ units: 0 }));
  const [indices, , , units] = product.cells;
  indices.forEach((index, cell) => {
    reviews[index].units += units[cell];
  });
  return reviews;
}

function priceChart(product, weeks) {
  // A path opens with today's price, in the margin before this week's review.
  const low = -weeks.high / 12;
  const steps = (prices) => prices.flatMap((price, i) => [[i ? i - 1 : low, price], [i, price]]);
  const everyPath = product.stores.map((store) => [store.price, ...store.prices]);
  const paths = [...new Map(everyPath.map((path) => [String(path), path])).values()];
  // The weights are fixed. Else the mean would rise whenever the cheaper stores sold out.
  const stocked = product.stores.some((store) => store.stockAfter > 0);
  const weights = product.stores.map((store) => (stocked ? store.stockAfter : 1));
  const mean = everyPath[0].map((_, i) => sum(everyPath.map((path, s) => path[i] * weights[s])) / sum(weights));
  const lowest = Math.min(...paths.map((path) => Math.min(...path)));
  return chart("Price path", "Each store, and the mean weighted by stock now", { ...weeks, low }, 0.9 * lowest, [
    ...paths.map((path) => ({ kind: "faint", points: steps(path) })),
    { kind: "line", points: steps(mean) },
  ]);
}

function stockChart(product, reviews, weeks) {
  const weekly = (values) => values.map((value, week) => [week, value]);
  // The band opens at the whole supply. Counting down from it includes the units in transit.
  const left = [product.stockHigh[0]];
  for (const { units } of reviews) left.push(Math.max(left.at(-1) - units, 0));
  return chart("Stock run-down", "Units in the chain; 80% band if the fit is right", weeks, 0, [
    { kind: "band", points: [...weekly(product.stockHigh), ...weekly(product.stockLow).reverse()] },
    { kind: "line", points: weekly(left) },
  ]);
}

function demandChart(product) {
  const [prices, units, weights] = product.observed.map((column) => column ?? []);
  const known = [...prices, product.listPrice, ...product.cells[1]];
  // The curve stops short of the axis's ends: near a price of 0 it would dwarf the sales seen.
  const [low, high] = [0.95 * Math.min(...known), 1.02 * Math.max(...known)];
  const ticks = roundTicks(low, high);
  const selling = product.fits.filter(([rate]) => rate > 0);
  const onCurve = (price) => {
    const sales = selling.map(([rate, shape, scale]) => rate * Math.exp(-((price / scale) ** shape)));
    return [price, sum(sales) / (selling.length || 1)];
  };
  const curve = Array.from({ length: 49 }, (_, index) => onCurve(low + ((high - low) * index) / 48));
  const chosen = [...new Set(product.stores.map((store) => store.prices[0]))];
  const heaviest = Math.max(...weights) || 1;
  const dots = prices.map((price, i) => [price, units[i], 2.5 + 4.5 * Math.sqrt(weights[i] / heaviest)]);
  const axis = { low: ticks[0], high: ticks.at(-1), ticks, label: compact.format };
  return chart("Demand curve", "A store’s weekly units by price: ● sold, ○ planned", axis, 0, [
    { kind: "line", points: curve },
    { kind: "dot", points: dots },
    { kind: "ring", points: chosen.map((price) => [...onCurve(price), 3]) },
  ]);
}

// A column is [heading, class, row => text, row => whether to highlight].
function table(title, columns, rows) {
  const head = html("tr", {}, ...columns.map(([heading, kind]) => html("th", { class: kind }, heading)));
  const body = rows.map((row) => html("tr", {}, ...columns.map(([, kind, cell, changed]) =>
    html("td", { class: changed?.(row) ? "changed" : kind }, cell(row)))));
  const grid = html("table", {}, html("thead", {}, head), html("tbody", {}, ...body));
  return html("div", {}, html("h3", {}, title, " ", html("small", {}, whole.format(rows.length))), html("div", { class: "sheet scroll" }, grid));
}

// Each store's stock of each size today and, where that changes, once this week's parcels are in.
function sizeTable({ sizes, stockBySize, stores, transfers }, storeName) {
  const after = new Map(stores.map(({ id }) => [id, [...stockBySize[id]]]));
  for (const [from, to, units, , position] of transfers ?? []) {
    after.get(from)[position - 1] -= units;
    after.get(to)[position - 1] += units;
  }
  const column = (size, at) => {
    const moves = ({ id }) => after.get(id)[at] !== stockBySize[id][at];
    const cell = (store) => (moves(store)
      ? `${whole.format(stockBySize[store.id][at])} → ${whole.format(after.get(store.id)[at])}`
      : whole.format(stockBySize[store.id][at]).replace(/^0$/, "–"));
    return [size, "", cell, moves];
  };
  return table("Stock by size, before and after the moves", [
    ["Store", "text", (store) => storeName(store.id)], ...sizes.map(column),
  ], stores);
}

function flagNotes(stores, storeName) {
  const flagged = new Map();
  for (const { id, flags } of stores) {
    for (const flag of flags?.split(/(?<=\.) (?=[A-Z])/) ?? []) flagged.set(flag, [...(flagged.get(flag) ?? []), id]);
  }
  return [...flagged].map(([flag, ids]) => {
    const where = ids.length === stores.length ? "Every store" : ids.map(storeName).join(", ");
    return html("p", { class: "flag" }, flag, " ", html("small", {}, where));
  });
}

async function productPanel(packed, asOf, storeNames) {
  const product = await unpack(packed);
  const reviews = byReview(product);
  const storeName = (id) => (Object.hasOwn(storeNames, id) ? `${id} ${storeNames[id]}` : id);
  const label = (week) => shortDay.format(Date.parse(asOf) + week * 7 * 86_400_000);
  const every = Math.ceil(reviews.length / 5);
  const ticks = [...reviews.keys()].filter((week) => week % every === 0);
  const weeks = { low: 0, high: reviews.length, ticks, label };
  const nextChange = ({ prices }) => {
    const week = prices.findIndex((price) => price !== prices[0]);
    return week < 0 ? "–" : `${money.format(prices[week])} on ${label(week)}`;
  };

  // Units in transit are on no shelf, so the stock after the moves is counted from the moves.
  const received = new Map();
  for (const [from, to, units] of product.transfers ?? []) {
    received.set(from, (received.get(from) ?? 0) - units).set(to, (received.get(to) ?? 0) + units);
  }
  for (const store of product.stores) store.stockAfter = store.stock + (received.get(store.id) ?? 0);

  const panel = html("div", { class: "panel" },
    html("div", { class: "trio" },
      priceChart(product, weeks), stockChart(product, reviews, weeks), demandChart(product)),
    ...flagNotes(product.stores, storeName),
    table("Stores", [
      ["Store", "text", (store) => storeName(store.id)],
      ["Price now", "", (store) => money.format(store.price)],
      ["This week", "", (store) => money.format(store.prices[0]), (store) => store.prices[0] !== store.price],
      ["Next change", "", nextChange],
      ["Stock", "", (store) => whole.format(store.stock)],
      ["After moves", "", (store) => whole.format(store.stockAfter), (store) => store.stockAfter !== store.stock],
      ["Reason", "reason", (store) => store.reason],
    ], product.stores));
  if (product.sizes) panel.append(sizeTable(product, storeName));
  if (product.transfers) {
    panel.append(table("Transfers", [
      ["From", "text", (move) => storeName(move[0])],
      ["To", "text", (move) => storeName(move[1])],
      ...(product.sizes ? [["Size", "", (move) => product.sizes[move[4] - 1]]] : []),
      ["Units", "", (move) => whole.format(move[2])],
      ["Cost", "", (move) => money.format(move[3])],
    ], product.transfers));
  }
  return panel;
}
