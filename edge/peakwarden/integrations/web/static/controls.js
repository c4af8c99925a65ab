// The login, and the menus that send commands. Only /controls uses them, and it cannot be framed.
import { byId, element, given, t } from "./common.js";

const KEY = `peakwarden login ${location.pathname}`;
const TIMEOUT_MS = 10000;
const RESULT_MS = 12000;
const DOUBLE_TAP_MS = 400;
let token = "";
let resultTimer = null;

// Where storage is forbidden, a login lasts until the page is left.
function keep(newToken) {
  token = newToken;
  try {
    localStorage.setItem(KEY, token);
  } catch {}
}

export const loginHeader = () => (token ? { "Peakwarden-Login": token } : {});

async function post(path, payload) {
  const abort = new AbortController();
  const timer = setTimeout(() => abort.abort(), TIMEOUT_MS);
  try {
    const answer = await fetch(`${path}?lang=${document.documentElement.lang}`, {
      method: "POST",
      headers: { "Content-Type": "application/json", ...loginHeader() },
      body: JSON.stringify(payload),
      referrerPolicy: "same-origin",
      signal: abort.signal,
    });
    return await answer.json();
  } catch {
    return { ok: false, message: t("No answer came. See on the page whether it was done") };
  } finally {
    clearTimeout(timer);
  }
}

// It is disabled while it works, so that a double tap sends one command.
export function button(label, act, className = "") {
  const made = element("button", className, label);
  made.type = "button";
  made.onclick = async () => {
    made.disabled = true;
    await act();
    made.disabled = false;
  };
  return made;
}

function showResult({ ok, message }, undo) {
  const box = byId("result");
  box.className = ok ? "result" : "result refused";
  box.replaceChildren(element("span", "", message), undo ? button(t("Undo"), undo) : "");
  clearTimeout(resultTimer);
  resultTimer = setTimeout(() => box.replaceChildren(), RESULT_MS);
}

export async function send(command, payload) {
  showResult(await post(`command/${command}`, payload));
}

function kwField({ value, min, max, step, starts }) {
  const input = Object.assign(element("input"), { type: "number", step: "any", min, max, value });
  input.required = true;
  input.setAttribute("aria-label", "kW");
  const add = (kw) => () => {
    const stepped = Math.round((Number(input.value) + kw) / step) * step;
    input.value = Math.min(max, Math.max(min, stepped));
  };
  const start = element("select", "", ...starts.map(([label, time]) => new Option(label, time ?? "")));
  return [button("−", add(-step)), element("label", "", input, "kW"), button("+", add(step)), start];
}

// Null if the browser finds fault with it, and has said so.
function typedLimit() {
  const [input, start] = byId("menu-kw").querySelectorAll("input, select");
  if (!input.reportValidity()) return null;
  return { kw: input.valueAsNumber, ...(start.value && { start: Number(start.value) }) };
}

// A menu stays as it was opened, so that no choice moves from under a finger.
export function menuButton({ command, button: label, title, note, choices, kw }) {
  async function choose({ payload, undo }) {
    const typed = kw && !("kw" in payload) ? typedLimit() : {};
    if (!typed) return;
    const result = await post(`command/${command}`, { ...payload, ...typed });
    byId("menu-problem").textContent = result.ok ? "" : result.message;
    if (result.ok) byId("menu").close();
    if (!byId("menu").open) showResult(result, result.ok && undo && (() => send(command, undo)));
  }
  function choiceButton(choice) {
    const made = button(choice.label, () => choose(choice), choice.payload.minutes ? "" : "wide");
    made.append(element("small", "", choice.note));
    // The second touch of a double tap must not choose what has just appeared under it.
    made.disabled = true;
    setTimeout(() => (made.disabled = false), DOUBLE_TAP_MS);
    return made;
  }
  const made = button(label, () => {
    byId("menu-title").textContent = title;
    byId("menu-note").textContent = note;
    byId("menu-problem").textContent = "";
    byId("menu-kw").replaceChildren(...(kw ? kwField(kw) : []));
    byId("menu-choices").replaceChildren(...choices.map(choiceButton));
    byId("menu").showModal();
  });
  made.dataset.command = command;
  return made;
}

async function logIn(event) {
  event.preventDefault();
  const result = await post("login", { password: byId("password").value });
  byId("password").value = "";
  byId("login-problem").textContent = result.ok ? "" : result.message;
  if (result.ok) keep(result.token);
}

export async function logOut() {
  await post("logout", {});
  keep("");
  location.assign(byId("leave").href);
}

// `status` is the service's word: in, out, or none where there is no login to have.
export function showLogin(status) {
  const dialog = byId("login");
  byId("login-form").hidden = status === "none";
  byId("no-login").hidden = status !== "none";
  if (status === "in") dialog.close();
  else if (!dialog.open) {
    byId("menu").close();
    byId("login-problem").textContent = token ? t("The login has ended.") : "";
    keep("");
    dialog.showModal();
  }
}

if (given.hasControls) {
  try {
    token = localStorage.getItem(KEY) ?? "";
  } catch {}
  byId("login-form").onsubmit = logIn;
  byId("menu-cancel").onclick = () => byId("menu").close();
}
