// A form with data-api is sent to the API. A part with data-live keeps itself up to date.
const csrf = document.querySelector('meta[name="csrf"]').content;

function valueOf(field) {
  if (field.type === "checkbox") return field.checked;
  if ("lines" in field.dataset) return field.value.match(/\S(.*\S)?/g);
  if (field.multiple) return field.selectedOptions.length ? [...field.selectedOptions].map((o) => o.value) : null;
  return field.value === "" ? null : field.value;
}

function requestOf(form, submitter) {
  const headers = { "X-CSRF-Token": csrf };
  const method = form.dataset.method ?? "POST";
  if (form.enctype === "multipart/form-data") return { method, headers, body: new FormData(form, submitter) };
  const fields = [...form.elements].filter((field) => field.name);
  const body = JSON.stringify(Object.fromEntries(fields.map((field) => [field.name, valueOf(field)])));
  return { method, headers: { ...headers, "Content-Type": "application/json" }, body };
}

function answer(form, text, failed) {
  const box = form.querySelector(".answer") ?? form.appendChild(document.createElement("pre"));
  box.className = failed ? "answer failed" : "answer";
  box.setAttribute("role", failed ? "alert" : "status");
  box.textContent = text;
  box.scrollIntoView({ block: "nearest" });
}

async function send(form, request) {
  const response = await fetch(`/api/v1${form.dataset.api}`, request);
  const body = await response.json().catch(() => ({}));
  const { show, says, then } = form.dataset;
  if (response.status === 413) answer(form, "That is too large to upload here.", true);
  else if (!response.ok) answer(form, body.detail ?? `The console answered ${response.status}.`, true);
  else if (show) {
    answer(form, [says ?? [], body[show]].flat().join("\n"), false);
    refresh();
  } else if (then) location.assign(then);
  else {
    form.reset();
    location.reload();
  }
}

document.addEventListener("submit", async (event) => {
  const form = event.target;
  if (!form.dataset.api) return;
  event.preventDefault();
  if (form.dataset.confirm && !confirm(form.dataset.confirm)) return;
  const request = requestOf(form, event.submitter);
  const buttons = form.querySelectorAll("button");
  for (const button of buttons) button.disabled = true;
  await send(form, request).catch(() => answer(form, "The console cannot be reached. What you typed is still here.", true));
  for (const button of buttons) button.disabled = false;
});

document.addEventListener("change", (event) => {
  if (event.target.matches("[data-submit]")) event.target.form.requestSubmit();
});

async function refresh() {
  const response = await fetch(location.href, { signal: AbortSignal.timeout(30000) }).catch(() => null);
  if (response?.redirected) return location.reload(); // the session has ended
  const stale = document.getElementById("stale");
  if (stale) stale.hidden = Boolean(response?.ok);
  if (!response?.ok) return;
  const page = new DOMParser().parseFromString(await response.text(), "text/html");
  for (const part of document.querySelectorAll("[data-live]")) {
    const fresh = page.getElementById(part.id);
    if (fresh && !part.querySelector(":focus-visible, .answer")) part.replaceWith(fresh);
  }
  document.dispatchEvent(new Event("refreshed"));
}

if (document.body.dataset.refresh) {
  const refreshIfSeen = () => document.hidden || refresh();
  setInterval(refreshIfSeen, 1000 * document.body.dataset.refresh);
  document.addEventListener("visibilitychange", refreshIfSeen);
}
