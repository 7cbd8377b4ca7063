// Comforts for a list with boxes to tick: a count, a box for the whole page, and keys.
"use strict";

for (const form of document.querySelectorAll("form[data-ticking]:has([name=ticked])")) {
  const boxes = [...form.querySelectorAll("[name=ticked]")];
  const all = form.querySelector("[data-tick-all]");
  const { scope, reason } = form.elements;
  const counter = form.querySelector("[data-ticked]");

  const count = () => {
    const ticked = boxes.filter((box) => box.checked).length;
    counter.textContent = `${ticked} ticked`;
    all.checked = ticked === boxes.length;
    all.indeterminate = ticked > 0 && !all.checked;
  };
  form.addEventListener("change", ({ target }) => {
    if (target.type !== "checkbox") return;
    if (target === all) for (const box of boxes) box.checked = all.checked;
    if (scope) scope.value = "ticked";
    count();
  });

  form.querySelector("table").addEventListener("keydown", (event) => {
    if (event.altKey || event.ctrlKey || event.metaKey) return;
    const row = event.target.closest("tr");
    const place = boxes.indexOf(row.querySelector("[name=ticked]"));
    const act = {
      ArrowDown: () => boxes[place + 1]?.focus(),
      ArrowUp: () => (boxes[place - 1] ?? all).focus(),
      Enter: () => row.querySelector("a")?.click(),
      r: () => reason.focus(),
    }[event.key];
    if (!act) return;
    event.preventDefault();
    act();
  });

  all.parentElement.hidden = document.querySelector("[data-keys]").hidden = false;
  count();
}
