// Searching, filtering and ordering a report's list of styles.
document.querySelectorAll("#list").forEach((list) => {
  const [search, filter, order, shown] = ["search", "filter", "order", "shown"].map((id) => document.getElementById(id));
  // A style is also found by the id of any of its sizes.
  const names = (node) => `${node.querySelector(".name").textContent} ${node.dataset.products ?? ""}`;
  const rows = [...list.children].map((node) => ({ node, words: names(node).toLowerCase() }));

  function show() {
    const words = search.value.toLowerCase().split(/\s+/);
    for (const row of rows) {
      const wanted = !filter?.value || Number(row.node.dataset[filter.value]) > 0;
      row.node.hidden = !(wanted && words.every((word) => row.words.includes(word)));
    }
    const matching = rows.filter((row) => !row.node.hidden).length;
    shown.textContent = matching < rows.length ? `Showing ${matching} of ${rows.length}.` : "";
  }
  search.addEventListener("input", show);
  filter?.addEventListener("input", show);
  order?.addEventListener("input", () => {
    rows.sort((a, b) => b.node.dataset[order.value] - a.node.dataset[order.value]);
    list.append(...rows.map((row) => row.node));
  });
});
