// Small comforts. Every page works without them.
"use strict";

for (const time of document.querySelectorAll("time[datetime]")) {
  time.title = time.textContent;
  time.textContent = new Date(time.dateTime).toLocaleString("en-GB", {
    dateStyle: "medium",
    timeStyle: "short",
  });
}

document.querySelector("[aria-invalid=true], [data-focus]")?.focus();

// A page with a [data-live] part follows its own address until that part is gone.
async function follow(live) {
  try {
    const response = await fetch(location.href, { redirect: "manual" });
    if (response.status < 500) {
      const page = new DOMParser().parseFromString(await response.text(), "text/html");
      const fresh = page.querySelector("[data-live]");
      if (!fresh) return location.reload();
      if (fresh.innerHTML !== live.innerHTML) live.replaceChildren(...fresh.childNodes);
    }
  } catch {
    // The server may be restarting.
  }
  setTimeout(follow, 1000, live);
}
document.querySelectorAll("[data-live]").forEach((live) => setTimeout(follow, 1000, live));

// A slow form's button says so, until the next page comes or this one is returned to.
document.addEventListener("submit", ({ submitter: button }) => {
  if (!button?.dataset.busy) return;
  const label = button.textContent;
  // Not yet: the form is read after this event, and a disabled button's value is left out.
  setTimeout(() => Object.assign(button, { textContent: button.dataset.busy, disabled: true }));
  const restore = () => Object.assign(button, { textContent: label, disabled: false });
  addEventListener("pageshow", restore, { once: true });
});

// A filter chosen with a pointer applies at once. Arrow keys must be free to pass over choices.
for (const select of document.querySelectorAll(".filters select")) {
  let pointed = false;
  select.addEventListener("pointerdown", () => (pointed = true));
  select.addEventListener("keydown", () => (pointed = false));
  select.addEventListener("change", () => pointed && select.form.requestSubmit());
}

// The server refuses too large an upload unread, which a browser would show as a broken connection.
for (const input of document.querySelectorAll("[data-most-bytes]")) {
  input.addEventListener("change", () => {
    const bytes = [...input.files].reduce((sum, file) => sum + file.size + 1024, 0);
    const fits = bytes <= Number(input.dataset.mostBytes);
    input.setCustomValidity(fits ? "" : "These files are too large. Upload them in parts.");
    input.reportValidity();
  });
}

// A form with a [data-changes] counter marks each field that differs from its [data-was].
for (const counter of document.querySelectorAll("[data-changes]")) {
  const form = counter.closest("form");
  const mark = () => {
    const count = [...form.querySelectorAll("[data-was]")].filter((control) =>
      control.classList.toggle("edited", control.value.trim() !== control.dataset.was),
    ).length;
    counter.textContent = `${count || "No"} setting${count === 1 ? "" : "s"} changed`;
  };
  form.addEventListener("input", mark);
  mark();
}
