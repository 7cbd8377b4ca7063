// Searching, filtering and ordering the list of products, a screenful at a time.
function manageList(list) {
  const PAGE = 50;
  const [search, filter, order, more, shown] =
    ["search", "filter", "order", "more", "shown"].map((id) => document.getElementById(id));
  // A style is also found by the id of any of its sizes.
  const names = (node) => `${node.querySelector(".name").textContent} ${node.dataset.products ?? ""}`;
  const rows = [...list.children].map((node) => ({ node, words: names(node).toLowerCase() }));
  let limit = PAGE;

  function show() {
    const words = search.value.toLowerCase().split(/\s+/);
    const matching = rows.filter((row) => words.every((word) => row.words.includes(word))
      && (!filter?.value || Number(row.node.dataset[filter.value]) > 0));
    const visible = new Set(matching.slice(0, limit));
    for (const row of rows) row.node.hidden = !visible.has(row);
    shown.textContent = `Showing ${whole.format(visible.size)} of ${whole.format(matching.length)}`;
    more.hidden = visible.size === matching.length;
  }

  for (const control of [search, filter]) {
    control?.addEventListener("input", () => { limit = PAGE; show(); });
  }
  more.addEventListener("click", () => { limit += 4 * PAGE; show(); });
  function reorder() {
    rows.sort((a, b) => b.node.dataset[order.value] - a.node.dataset[order.value]);
    list.append(...rows.map((row) => row.node));
    show();
  }
  order?.addEventListener("input", reorder);
  filter?.addEventListener("input", () => {
    if (filter.value !== "flagged") return;
    order.value = "stake";
    reorder();
  });
  list.addEventListener("toggle", async ({ target }) => {
    const packed = target.dataset.panel;
    if (!packed) return;
    delete target.dataset.panel;
    target.append(await productPanel(packed, list.dataset.asOf, JSON.parse(list.dataset.storeNames)));
  }, true);
  show();
  list.classList.add("managed");
}

document.querySelectorAll("#list").forEach(manageList);
